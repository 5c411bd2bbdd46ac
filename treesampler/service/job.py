"""A job on a cluster."""

import math
from typing import Any

from treesampler.core import checks
from treesampler.core.errors import ClusterError, StillRunningError
from treesampler.engine.progress import progress_bar
from treesampler.engine.watching import follow, lost_cluster_explained, outcome, position
from treesampler.results import result_file
from treesampler.results.result import Result, run_warnings
from treesampler.service import registry
from treesampler.service.registry import Record
from treesampler.service.run import warn_of
from treesampler.service.status import JobStatus


class ForgottenError(ClusterError):
    """The job has been forgotten since this handle was made."""


class Job:
    """A handle on a named job, from `Client.submit`, `Client.job` or `Client.jobs`.

    The job lives on the scheduler, whether or not any handle does.
    """

    def __init__(self, client: Any, record: Record, started_here: bool = False) -> None:
        self._client = client
        self._record = record
        #: Whether the call that made this handle also started the job.
        self.started_here = started_here

    @property
    def name(self) -> str:
        return self._record.name

    @property
    def seed(self) -> int:
        return self._record.seed

    def __repr__(self) -> str:
        return f"<Job {self.name!r}, seed={self.seed}>"

    def status(self) -> JobStatus:
        """Its state, progress, speed and time left."""
        record = self._current()
        now = position(self._client, record.token)
        state = "cancelled" if now.state == "unknown" else now.state
        done = record.total_steps if state == "finished" else max(record.steps_before, now.done)
        speed = None
        if state == "running" and now.seconds and done > record.steps_before:
            speed = (done - record.steps_before) / now.seconds
        error, note = (now.note, None) if state == "failed" else (None, now.note)
        return JobStatus(
            self.name, state, done, record.total_steps, speed, error, self.seed, record.store,
            now.priority, note,
        )  # fmt: skip

    def result(self, timeout: float | None = None, *, progress: bool = True) -> Result:
        """Wait for the result, or raise the job's own error.

        After ``timeout`` seconds it raises ``TimeoutError``, and the job runs on.
        """
        limit = math.inf if timeout is None else checks.real(timeout, "timeout", 0, ends=True)
        record = self._current()
        with progress_bar(record.total_steps, "steps", progress, record.steps_before) as bar:
            now = follow(self._client, record.token, bar, limit)
        if now.live:
            why = f" {now.note}" if now.note else ""
            raise StillRunningError(f"The job {self.name!r} runs on after {limit:g} s.{why}")
        with lost_cluster_explained(self._client):
            data = outcome(self._client, record.token)
        if data is None:
            raise ClusterError(f"The job {self.name!r} was cancelled.")
        result = result_file.from_bytes(data, f"The job {self.name!r}")
        warn_of(run_warnings(result))
        return result

    def cancel(self) -> None:
        """Stop it, and free its workers. A finished job is left as it is, and a store always is."""
        registry.cancel(self._client, self._current())

    def forget(self) -> None:
        """Stop it if it runs, drop its result from the cluster and free its name. A store stays."""
        registry.forget(self._client, self._current())

    def _current(self) -> Record:
        """The job's record now; it is a new submission if the job has been resumed since."""
        record, ours = registry.records(self._client).get(self.name), self._record
        if record is None or (record.fingerprint, record.seed) != (ours.fingerprint, ours.seed):
            raise ForgottenError(f"The job {self.name!r} has been forgotten.")
        return record
