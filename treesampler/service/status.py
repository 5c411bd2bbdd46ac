"""The status of a job."""

from dataclasses import dataclass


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
