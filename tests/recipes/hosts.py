"""Hosts made of Linux namespaces. They have no route out, and die with the test."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.clusters import wait_until

ROOT = Path(__file__).resolve().parents[2]
_UNSHARE = ["unshare", "--net", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child"]
ENVIRONMENT = {
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.defpath, "/usr/sbin", "/sbin"]),
    "PYTHONPATH": str(ROOT),
    "LANG": "C.UTF-8",
}


def require(*programs):
    """Skip the test unless it can make hosts, and has these programs."""
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("it makes namespaces, which needs root on Linux")
    for program in ("unshare", "nsenter", "ip", *programs):
        if not shutil.which(program, path=ENVIRONMENT["PATH"]):
            pytest.skip(f"{program} is not installed")
    if subprocess.run([*_UNSHARE, "true"], check=False).returncode:
        pytest.skip("this system lets no namespace be made")


class Host:
    """Its own network, name, mounts and processes. At first it has loopback alone."""

    def __init__(self, name, folder, env=None):
        self.name, self.folder = name, folder
        self.env = ENVIRONMENT | {"TMPDIR": str(folder)} | (env or {})
        self._log = folder.parent / f"{name}.log"
        self._started = []
        # The shell reaps orphans. It ends with its input, and all the host's processes with it.
        self._holder = subprocess.Popen([*_UNSHARE, "sh", "-c", "cat; true"], stdin=subprocess.PIPE)
        first = wait_until(psutil.Process(self._holder.pid).children)[0]
        wait_until(first.children)
        self.pid = first.pid
        self.run("hostname", name)
        self.run("ip", "link", "set", "lo", "up")

    def _line(self, line):
        enter = ["nsenter", "--target", self.pid, "--net", "--uts", "--mount", "--pid"]
        return list(map(str, [*enter, "env", "--chdir", self.folder, *line]))

    def run(self, *line, **options):
        done = subprocess.run(
            self._line(line), env=self.env, capture_output=True, text=True, timeout=200, **options
        )
        assert done.returncode == 0, f"{line}: {done.stdout}{done.stderr}"
        return done.stdout

    def start(self, *line):
        with self._log.open("a") as log:
            self._started.append(
                subprocess.Popen(self._line(line), env=self.env, stdout=log, stderr=log)
            )

    def connect(self, host, bridge):
        """Lay a cable from one of this host's bridges to another host's eth0."""
        cable = [host.name, "type", "veth", "peer", "eth0", "netns", str(host.pid)]
        # Only the network is entered, since the other's process number is one of the outside.
        enter = ["nsenter", "--target", str(self.pid), "--net"]
        subprocess.run([*enter, "ip", "link", "add", *cable], env=self.env, check=True)
        self.run("ip", "link", "set", host.name, "master", bridge, "up")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate(timeout=60)
        for process in self._started:
            process.wait(60)
