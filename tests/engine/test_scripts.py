"""What a user sees when running a script of their own."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.clusters import wait_until

ENDLESS = """
import treesampler as ts
problem = ts.Problem(1.0, ts.reversible(lambda x, rng: -x), float)
ts.run(problem, ts.split_star(10**6, 10**4), seed=1, workers={workers})
"""


@pytest.mark.parametrize("workers", [None, 2])
def test_a_long_run_shows_time_left_and_ctrl_c_stops_it(tmp_path, workers):
    """The script has no ``__main__`` guard, and needs none."""
    (tmp_path / "script.py").write_text(ENDLESS.format(workers=workers))
    log = tmp_path / "log"
    with log.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, tmp_path / "script.py"],
            stderr=file,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
    try:
        wait_until(lambda: "steps/s" in log.read_text() and " left" in log.read_text())
        children = psutil.Process(process.pid).children(recursive=True)
        listeners = [
            c for p in [psutil.Process(process.pid), *children] for c in p.net_connections()
        ]
        assert {c.laddr.ip for c in listeners} == ({"127.0.0.1"} if workers else set())
        asked = time.monotonic()
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        process.wait(30)
        assert time.monotonic() - asked < 10
        assert log.read_text().count("\nKeyboardInterrupt") == 1
        wait_until(lambda: all(not c.is_running() or c.status() == "zombie" for c in children), 10)
    finally:
        process.kill()
