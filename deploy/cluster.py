#!/usr/bin/env python3
"""Start a Dask scheduler and workers on this machine, which outlive the shell; or stop them."""

import argparse
import contextlib
import ipaddress
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from treesampler.core.errors import TreesamplerError
from treesampler.engine.cluster import QUIET
from treesampler.service.connection import connect

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 120


def running(folder: Path) -> list[psutil.Process]:
    """The processes that were started for this folder. A number that has been reused is not one."""
    found = []
    with contextlib.suppress(FileNotFoundError):
        for pid, created in json.loads((folder / "processes.json").read_text()):
            with contextlib.suppress(psutil.NoSuchProcess):
                process = psutil.Process(pid)
                if abs(process.create_time() - created) < 2 and alive(process):
                    found.append(process)
    return found


def alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def launch(role: str, options: argparse.Namespace, more: list[str]) -> None:
    folder = options.folder
    line = [sys.executable, "-m", "dask", role, "--scheduler-file", str(folder / "scheduler.json")]
    # Even with no dashboard, Dask opens its HTTP port, which TLS does not cover.
    line += ["--host", options.host, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if certificates := options.certificates:
        line += ["--protocol", "tls", "--tls-ca-file", str(certificates / "ca.pem")]
        line += ["--tls-cert", str(certificates / f"{role}.pem")]
    # By default, a task that has seen four workers die is blamed for it.
    settings = {"distributed.scheduler.allowed_failures": 20, **QUIET}
    environment = {f"DASK_{key.upper().replace('.', '__')}": str(settings[key]) for key in settings}
    with (folder / f"{role}.log").open("a") as log:
        child = subprocess.Popen(
            [*line, *more],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env={**environment, **os.environ},
            start_new_session=True,
        )
    processes = [*running(folder), psutil.Process(child.pid)]
    (folder / "processes.json").write_text(
        json.dumps([(p.pid, p.create_time()) for p in processes])
    )


def start(options: argparse.Namespace) -> None:
    folder = options.folder
    if running(folder):
        raise TreesamplerError(f"A cluster is running for {folder}; stop it first.")
    if options.workers < 1:
        raise TreesamplerError("--workers must be at least 1.")
    if not options.certificates and not is_loopback(options.host):
        raise TreesamplerError(
            f"Anyone who reaches {options.host} could run code here, so it needs --certificates."
        )
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    file = folder / "scheduler.json"
    file.unlink(missing_ok=True)
    deadline = time.monotonic() + PATIENCE_SECONDS

    def pause(processes: int) -> None:
        if len(running(folder)) < processes or time.monotonic() > deadline:
            raise TreesamplerError(f"The cluster did not start; see the logs in {folder}.")
        time.sleep(0.1)

    try:
        launch("scheduler", options, ["--port", str(options.port)])
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            pause(1)
        launch("worker", options, ["--nworkers", str(options.workers), "--nthreads", "1"])
        with connect(file, options.certificates, 10) as client:
            while len(client.nthreads()) < options.workers:
                pause(2)
            print(client.scheduler.address)
    except BaseException:
        stop(options)
        raise


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def stop(options: argparse.Namespace) -> None:
    parents = running(options.folder)
    processes = [*parents, *(child for p in parents for child in p.children(recursive=True))]
    for signal in (psutil.Process.terminate, psutil.Process.kill):
        for process in filter(alive, processes):
            with contextlib.suppress(psutil.NoSuchProcess):
                signal(process)
        deadline = time.monotonic() + 5
        while any(map(alive, processes)) and time.monotonic() < deadline:
            time.sleep(0.05)
    for name in ("processes.json", "scheduler.json"):
        (options.folder / name).unlink(missing_ok=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("action", choices=("start", "stop"), help="start prints the scheduler's address")
    add("--workers", type=int, default=os.cpu_count(), help="default: one for each core")
    add("--port", type=int, default=8786, help="the scheduler's; 0 takes a free one (default 8786)")
    add("--host", default=LOOPBACK, help="any but loopback needs --certificates")
    add("--certificates", type=Path, metavar="FOLDER", help="from: treesampler certificates")
    add(
        "--folder",
        type=Path,
        default=Path(".cluster"),
        help="for logs; stop needs the same one (default .cluster)",
    )
    options = parser.parse_args()
    try:
        if options.action == "stop" and not running(options.folder):
            print(f"No cluster is running for {options.folder.resolve()}.", file=sys.stderr)
        (start if options.action == "start" else stop)(options)
    except (TreesamplerError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
