"""A job on a cluster."""

import math
from typing import Any

from treesampler.core import checks, result_file
from treesampler.core.errors import ClusterError
from treesampler.core.result import Result
from treesampler.engine.progress import progress_bar
from treesampler.engine.watching import follow, lost_cluster_explained, position
from treesampler.service import registry
from treesampler.service.registry import Record
from treesampler.service.run import warn_of
from treesampler.service.status import JobStatus


class Job:
    """A handle on a named job, from `Client.submit`, `Client.job` or `Client.jobs`.

    The job lives on the scheduler, whether or not any handle does.
    """

    def __init__(self, client: Any, record: Record, started_here: bool = False) -> None:
        self._client = client
        self._record = record
        self._started_here = started_here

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
        with lost_cluster_explained(self._client):
            record = self._current()
            now = position(self._client, record.key) if record.key else None
        done, speed, error = record.steps_before, None, None
        if record.cancelled or (now and now.state == "unknown"):
            state = "cancelled"
        elif now is None or now.state == "finished":
            state, done = "finished", record.total_steps
        elif now.state == "failed":
            state, error = "failed", now.error
        else:
            state, done = "running" if now.workers else "waiting", max(done, now.done)
            if now.workers and now.seconds and done > record.steps_before:
                speed = (done - record.steps_before) / now.seconds
        return JobStatus(
            self.name, state, done, record.total_steps, speed, error, self.seed, record.store
        )

    def result(self, timeout: float | None = None, *, progress: bool = True) -> Result:
        """Wait for the result, or raise the job's own error.

        After ``timeout`` seconds it raises ``TimeoutError``, and the job runs on.
        """
        limit = math.inf if timeout is None else checks.real(timeout, "timeout", 0, ends=True)
        with lost_cluster_explained(self._client):
            record = self._current()
            if record.key and not record.cancelled:
                with progress_bar(
                    record.total_steps, "steps", progress, record.steps_before
                ) as bar:
                    if follow(self._client, record.key, bar, limit).state == "running":
                        raise TimeoutError(f"The job {self.name!r} runs on after {limit:g} s.")
            published = self._client.get_dataset(record.dataset, default=None)
            if published is None:
                raise ClusterError(f"The job {self.name!r} was cancelled.")
            if "future" in published:
                try:
                    result: Result = published["future"].result()
                finally:
                    published["future"].release()
            else:
                result = result_file.from_bytes(published["stored"], f"The job {self.name!r}")
        warn_of(result._run_warnings())
        return result

    def cancel(self) -> None:
        """Stop it, and free its workers. A finished job is left as it is, and a store always is."""
        status = self.status()
        if status.state in ("running", "waiting"):
            record = self._current()
            self._withdraw(record, record._replace(cancelled=True, steps_before=status.steps_done))

    def forget(self) -> None:
        """Stop it if it runs, drop its result from the cluster and free its name. A store stays."""
        self._withdraw(self._current(), None)

    def _withdraw(self, record: Record, new: Record | None) -> None:
        # Dask's own cancel() leaves a published job running. Nobody else holds its future.
        with lost_cluster_explained(self._client):
            self._client.unpublish_dataset(record.dataset)
            registry.replace(self._client, self.name, record, new)

    def _current(self) -> Record:
        """The job's record now; it is a new submission if the job has been resumed since."""
        record, ours = registry.records(self._client).get(self.name), self._record
        if record is None or (record.fingerprint, record.seed) != (ours.fingerprint, ours.seed):
            raise ClusterError(f"The job {self.name!r} has been forgotten.")
        return record
