"""Real scheduler and worker processes, on loopback."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import cloudpickle

import treesampler as ts

# Tests' functions travel by value, as a user's script would.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return value


def command(*arguments, **options):
    """Run the command line in a new process."""
    line = [sys.executable, "-m", "treesampler", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, timeout=200, **options)


class Cluster:
    def __init__(self, folder, workers=0):
        self.folder, self.workers = Path(folder), []
        self.folder.mkdir(exist_ok=True)
        self.file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0")
        wait_until(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        self.add_workers(workers)

    def _start(self, *arguments, env=None):
        line = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", self.file]
        line += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(
                line, cwd=self.folder, stdout=log, stderr=log, env=os.environ | (env or {})
            )

    def add_workers(self, n, env=None):
        import distributed

        for _ in range(n):
            self.workers.append(self._start("worker", "--no-nanny", "--nthreads", "1", env=env))
        with distributed.Client(self.address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == len(self.workers))

    def kill_worker(self):
        worker = self.workers.pop()
        worker.kill()
        worker.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        while self.workers:
            self.kill_worker()
        self.scheduler.kill()
        self.scheduler.wait()


def slow_problem(log, seconds=0.004):
    """A chain that takes its time, and adds a byte to ``log`` at every step."""
    log = str(log)

    def step(x, rng):
        time.sleep(seconds)
        with open(log, "a") as file:
            file.write(".")
        return 0.9 * x + 0.19**0.5 * rng.normal()

    return ts.Problem(1.0, ts.reversible(step), lambda x: x)


def steps_in(log):
    return log.stat().st_size if log.exists() else 0
