"""The status of a job."""

import os
from dataclasses import dataclass

from treesampler.core.errors import StoreError, TreesamplerError
from treesampler.results.result import Result
from treesampler.service.store import Store, stores_under


@dataclass(frozen=True)
class JobStatus:
    """A job at one moment.

    Attributes
    ----------
    state
        ``"running"``, ``"waiting"`` (for workers), ``"finished"``, ``"failed"`` or
        ``"cancelled"``. A store alone can only tell ``"finished"`` from ``"unfinished"``,
        or be ``"unreadable"``.
    speed
        Steps a second since it started, once that is known.
    error
        What went wrong, if it failed.
    priority
        As given to `Client.submit`.
    note
        Why it waits, or a worker that it cannot use.
    """

    name: str
    state: str
    steps_done: int
    total_steps: int
    speed: float | None
    error: str | None
    seed: int
    store: str | None
    priority: int = 0
    note: str | None = None

    @property
    def progress(self) -> float:
        """The share of its steps that are done."""
        return self.steps_done / self.total_steps if self.total_steps else 0.0

    @property
    def seconds_left(self) -> float | None:
        """At its speed so far."""
        return (self.total_steps - self.steps_done) / self.speed if self.speed else None


def read_store(location: str | os.PathLike[str]) -> tuple[JobStatus, Result | None]:
    """What a store says of its job, with no scheduler and no unpickling."""
    store = Store(location)
    manifest = store.manifest()
    if manifest is None:
        raise StoreError(f"There is no job in {store.location}.")
    store.serve(manifest)
    result, total = store.result(), store.total_steps()
    state, done = ("unfinished", store.steps_done()) if result is None else ("finished", total)
    return JobStatus(
        manifest.name, state, done, total, None, None, manifest.seed, store.location
    ), result


def list_stores(location: str | os.PathLike[str]) -> list[JobStatus]:
    """The job in each store at or below a folder or URL. A damaged store hides no other."""
    statuses = []
    for found in stores_under(location):
        try:
            statuses.append(read_store(found)[0])
        except TreesamplerError as error:
            statuses.append(JobStatus("", "unreadable", 0, 0, None, str(error), 0, found))
    return statuses
