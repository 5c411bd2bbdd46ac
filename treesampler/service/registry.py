"""Jobs by name, kept in the scheduler's metadata. Each function runs there in one step."""

from typing import Any, NamedTuple

_KEY = "treesampler jobs"


class Record(NamedTuple):
    """What any client can learn of a job."""

    name: str
    #: Tells this submission from an earlier or later one of the same name.
    token: str
    #: The key of its last task; None if its store already held the result.
    key: Any
    seed: int
    fingerprint: dict[str, str]
    store: str | None
    total_steps: int
    #: The steps that its store held when it was submitted; once cancelled, those that were done.
    steps_before: int
    cancelled: bool = False

    @property
    def dataset(self) -> str:
        """The name under which its future is published, which keeps it alive without a client."""
        return f"treesampler-{self.token}"


def records(client: Any) -> dict[str, Record]:
    return {fields[0]: Record(*fields) for fields in client.run_on_scheduler(_read).fields}


def replace(client: Any, name: str, old: Record | None, new: Record | None) -> bool:
    """Put ``new`` under ``name``, unless what stands there is no longer the submission ``old``."""
    return bool(client.run_on_scheduler(_replace, name, old and old.token, new and tuple(new)))


class _Opaque:
    """Makes Dask pickle a reply; its default encoding would turn the tuple of a key into a list."""

    def __init__(self, fields: list[tuple[Any, ...]]) -> None:
        self.fields = fields


def _read(dask_scheduler: Any) -> _Opaque:
    return _Opaque(list(dask_scheduler.get_metadata([_KEY], {}).values()))


def _replace(
    name: str, token: str | None, fields: tuple[Any, ...] | None, dask_scheduler: Any
) -> bool:
    jobs = dict(dask_scheduler.get_metadata([_KEY], {}))
    if (Record(*jobs[name]).token if name in jobs else None) != token:
        return False
    if fields is None:
        del jobs[name]
    else:
        jobs[name] = fields
    dask_scheduler.set_metadata([_KEY], jobs)
    return True
