"""The SLURM recipe as it stands, under a real SLURM of one node that has only loopback."""

import json
import os
import time

import pytest

import treesampler as ts
from tests.clusters import wait_until
from tests.recipes import chain
from tests.recipes.hosts import ROOT, Host, require

pytestmark = pytest.mark.recipes

RECIPE = ROOT / "deploy" / "slurm"
WHERE = ["--scheduler", "scheduler.json", "--certificates", "certificates"]
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={0}/munge.socket,cred_expire=5
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture
def node(tmp_path):
    require("munged", "slurmctld", "slurmd", "sbatch")
    pytest.importorskip("cryptography")
    # A socket's path must be short, so SLURM's own files are on the host's private /run.
    work, own = tmp_path / "work", "/run"
    work.mkdir()
    (tmp_path / "slurm.conf").write_text(CONFIGURATION.format(own))
    (tmp_path / "munge.key").touch(0o600)
    (tmp_path / "munge.key").write_bytes(os.urandom(128))
    with Host("localhost", work, {"SLURM_CONF": str(tmp_path / "slurm.conf")}) as host:
        host.run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", own)
        # The resolver gives no IPv4 address at all to a host that has only 127.0.0.1.
        host.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        files = [f"--{name}-file={own}/munge.{name}" for name in ("pid", "log", "seed")]
        host.run(
            "munged", f"--key-file={tmp_path}/munge.key", f"--socket={own}/munge.socket", *files
        )
        host.start("slurmctld", "-D")
        host.start("slurmd", "-D")
        wait_until(lambda: "idle" in host.run("sh", "-c", "sinfo --noheader -o %T; sleep 0.2"))
        yield host


def test_a_job_survives_a_requeue_and_its_result_the_workers_time_limit(node):
    def ask(*command):
        time.sleep(2)
        return json.loads(node.run("treesampler", *command, *WHERE, "--json"))

    def workers():
        return {worker["address"]: worker for worker in ask("cluster", "status")["workers"]}

    def submit():
        node.run("python", "-m", "tests.recipes.chain", "scheduler.json", "long")

    node.run("treesampler", "certificates", "certificates")
    node.run("sbatch", RECIPE / "scheduler.sbatch")
    array = node.run("sbatch", "--parsable", "--array=1-2", RECIPE / "workers.sbatch").strip()
    assert node.run("treesampler", "jobs", "list", *WHERE) == "No jobs.\n"
    assert ask("cluster", "status", "--wait", 100)["workers"]
    first = wait_until(lambda: len(found := workers()) == 2 and found, 120)
    assert [worker["memory_limit"] for worker in first.values()] == [2**31] * 2

    (node.folder / chain.BRAKE).touch()
    submit()
    wait_until(lambda: all(worker["tasks"] for worker in workers().values()), 120)
    node.run("scontrol", "requeue", f"{array}_1")
    wait_until(lambda: any(one["tasks"] for at, one in workers().items() if at not in first), 200)
    (node.folder / chain.BRAKE).unlink()

    # No client waits for the job, and it has no store.
    wait_until(lambda: ask("jobs", "status", "long")["state"] == "finished", 100)
    node.run("scontrol", "update", f"JobId={array}", "EndTime=now+2")
    states = ["squeue", "--noheader", "--states=all", "--array", f"--jobs={array}", "-o", "%T"]
    wait_until(lambda: time.sleep(0.5) or node.run(*states).split() == ["TIMEOUT"] * 2, 100)
    wait_until(lambda: not workers())
    expected = chain.expected()
    assert ask("jobs", "result", "long")["results"]["statistic"]["pvalue"] == expected.pvalue
    submit()
    assert ts.load(node.folder / "long.zip") == expected
