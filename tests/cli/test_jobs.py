"""``treesampler jobs``, on a real scheduler."""

import re
from pathlib import Path

import pytest


def test_a_detached_job_is_listed_collected_and_forgotten(shell, cluster):
    where = f"--scheduler {cluster.address}"
    assert "jobs result quick" in shell.text(
        "table counts.csv --seed 1 --name quick --detach", where
    )
    collected = shell.json("jobs result quick --report quick.html", where)
    assert collected["results"] == shell.json("table counts.csv --seed 1")["results"]
    assert "table counts.csv --seed 1" in Path("quick.html").read_text()
    assert {job["name"]: job["state"] for job in shell.json("jobs list", where)}[
        "quick"
    ] == "finished"
    assert "in use by a job with the seed 1" in shell.error(
        "table counts.csv --seed 2 --name quick", where
    )
    shell.text("jobs forget quick", where)
    assert "no job named" in shell.error("jobs status quick", where)


def test_a_long_job_times_out_and_is_cancelled(shell, cluster):
    where = f"--scheduler {cluster.address}"
    shell.text("table counts.csv --samples 1e8 --name long --detach", where)
    assert shell.run("jobs result long --timeout 0.2", where)[0] == 3
    assert "running" in shell.text("jobs status long", where)
    assert shell.json("jobs cancel long", where)["state"] == "cancelled"
    assert "was cancelled" in shell.error("jobs result long", where)
    shell.text("jobs forget long", where)


def test_jobs_need_somewhere_to_look(shell):
    assert "Give --scheduler" in shell.error("jobs list")
    assert "There is no job in" in shell.error("jobs status --store absent")


def test_the_stores_under_a_folder_are_listed_with_no_scheduler(shell):
    for store in ("runs/a", "runs/old/b", "runs/torn"):
        shell.text(f"table counts.csv --seed 1 --samples 99 --name {store[-1]} --store {store}")
    Path("runs/old/b/result.zip").unlink()
    manifest = Path("runs/torn/manifest.json")
    manifest.write_bytes(manifest.read_bytes()[:-9])
    found = [(job["name"], job["state"]) for job in shell.json("jobs list --store runs")]
    assert found == [("a", "finished"), ("b", "unfinished"), ("", "unreadable")]
    assert str(Path("runs/old/b").resolve()) in shell.text("jobs list --store runs")
    assert "no folder" in shell.error("jobs list --store absent")


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "how"), [("", "drawn"), ("--seed 5", "given")])
def test_both_of_the_demos_maps_say_where_their_one_seed_came_from(shell, cluster, flag, how):
    demo, where = f"demo --chain flip --samples 19 {flag}", f"--scheduler {cluster.address}"
    detached = ""
    for job in shell.json(demo, where, "--name demo --detach").values():
        detached += shell.text("jobs result", job["name"], where)
        shell.text("jobs forget", job["name"], where)
    for text in (detached, shell.text(demo), shell.text(demo, where)):
        first, second = re.findall(r"seed\s+(\d+)\s+\((\w+)\)", text)
        assert (first, first[1]) == (second, how)
