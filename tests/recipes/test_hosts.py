"""A scheduler, two workers, a client and an S3 server, each on a host of its own.

They have mutual TLS, and no folder in common but the installed code.
"""

import contextlib
import json
import time

import pytest

import treesampler as ts
from tests.clusters import command, wait_until
from tests.object_store import dummy_account
from tests.recipes import chain
from tests.recipes.hosts import Host, require

pytestmark = pytest.mark.recipes

#: From the block that is set aside for examples. They exist only on the test's own bridge.
ADDRESSES = {
    name: f"192.0.2.{number}"
    for number, name in enumerate(["s3", "scheduler", "worker1", "worker2", "client"], 1)
}
SCHEDULER, STORE = f"tls://{ADDRESSES['scheduler']}:8786", "s3://stores/far"
SETTINGS = dummy_account(ADDRESSES["s3"], 9000)


@pytest.fixture
def hosts(tmp_path):
    require("mount", "ss")
    for package in ("cryptography", "s3fs", "moto.server"):
        pytest.importorskip(package)
    certificates, work = tmp_path / "certificates", tmp_path / "work"
    assert command("certificates", certificates).returncode == 0
    work.mkdir()
    with contextlib.ExitStack() as stack:
        made = {name: stack.enter_context(Host(name, work, SETTINGS)) for name in ADDRESSES}
        made["switch"] = switch = stack.enter_context(Host("switch", work))
        switch.run("ip", "link", "add", "bridge0", "up", "type", "bridge")
        for name, address in ADDRESSES.items():
            host = made[name]
            switch.connect(host, "bridge0")
            host.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
            host.run("ip", "link", "set", "eth0", "up")
            host.run("mount", "-t", "tmpfs", "tmpfs", work)
            host.run("mkdir", "certificates")
            for file in {"ca.pem", f"{name.rstrip('12')}.pem"} - {"s3.pem"}:
                host.run("cp", certificates / file, "certificates")
        yield made


def start_dask(host, role, *more):
    """It is started again whenever it ends, as under Compose and Kubernetes."""
    host.start(
        "sh", "-c", 'while true; do "$@"; sleep 1; done', "sh",
        "dask", role, *more, "--host", ADDRESSES[host.name], "--protocol", "tls",
        "--tls-ca-file", "certificates/ca.pem", "--tls-cert", f"certificates/{role}.pem",
        "--no-dashboard", "--dashboard-address", "127.0.0.1:0",
    )  # fmt: skip


def test_a_worker_is_cut_off_and_let_back_and_the_bits_stay_the_same(hosts):
    client, switch = hosts["client"], hosts["switch"]
    workers = [hosts["worker1"], hosts["worker2"]]

    def ask(*words):
        time.sleep(2)
        where = ["--scheduler", SCHEDULER, "--certificates", "certificates", "--json"]
        return json.loads(client.run("treesampler", *words, *where))

    def second_worker():
        found = ask("cluster", "status", "--wait", 100)["workers"]
        return next((one for one in found if ADDRESSES["worker2"] in one["address"]), None)

    def at_work():
        worker = second_worker()
        return worker and worker["tasks"] and not worker["troubles"] and worker["address"]

    def submit():
        client.run("python", "-m", "tests.recipes.chain", SCHEDULER, "far", STORE)

    hosts["s3"].start("python", "-m", "moto.server", "-H", ADDRESSES["s3"], "-p", 9000)
    start_dask(hosts["scheduler"], "scheduler")
    for host in workers:
        host.run("touch", chain.BRAKE)
        start_dask(host, "worker", SCHEDULER, "--nthreads", 1, "--memory-limit", "2GiB")
    wait_until(second_worker, 120)
    wait_until(lambda: ":9000" in hosts["s3"].run("sh", "-c", "sleep 0.2; ss -Hltn"))
    client.run("python", "-c", "import boto3; boto3.client('s3').create_bucket(Bucket='stores')")
    submit()
    first = wait_until(at_work, 120)
    # Beyond loopback are only the scheduler, the worker and its nanny: no HTTP port.
    for name, ports in (("scheduler", 1), ("worker2", 2)):
        sockets = [line.split()[3] for line in hosts[name].run("ss", "-Hltn").splitlines()]
        assert sum(not one.startswith("127.0.0.1:") for one in sockets) == ports

    # It rides out a short cut.
    switch.run("ip", "link", "set", "worker2", "nomaster")
    time.sleep(6)
    switch.run("ip", "link", "set", "worker2", "master", "bridge0")
    assert wait_until(at_work, 120) == first

    # After 30 s Dask gives it up, and it ends. The job goes on without it, and then with it.
    switch.run("ip", "link", "set", "worker2", "nomaster")
    wait_until(lambda: second_worker() is None, 120)
    meanwhile = ask("jobs", "status", "far")["steps_done"]
    wait_until(lambda: ask("jobs", "status", "far")["steps_done"] > meanwhile, 120)
    switch.run("ip", "link", "set", "worker2", "master", "bridge0")
    assert wait_until(at_work, 120) != first

    for host in workers:
        host.run("rm", chain.BRAKE)
    expected = chain.expected()
    assert ask("jobs", "result", "far")["results"]["statistic"]["pvalue"] == expected.pvalue
    submit()
    assert not (client.folder / "far.zip").exists()  # Its folder is its own.
    assert ts.load(f"/proc/{client.pid}/root{client.folder}/far.zip") == expected
    (stored,) = json.loads(
        client.run("treesampler", "jobs", "list", "--store", "s3://stores", "--json")
    )
    assert (stored["name"], stored["state"]) == ("far", "finished")
