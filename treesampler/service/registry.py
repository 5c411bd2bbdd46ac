"""Jobs by name, kept in the scheduler's metadata. Each change runs there in one step."""

from typing import Any, NamedTuple

from treesampler.engine.plugin import Plugin
from treesampler.engine.watching import on_scheduler

_KEY = "treesampler jobs"


class Record(NamedTuple):
    """What any client can learn of a job."""

    name: str
    #: Its graph's. It tells this submission from an earlier or later one of the same name.
    token: str
    seed: int
    seed_drawn: bool | None
    repeats: int | None
    fingerprint: dict[str, str]
    store: str | None
    total_steps: int = 0
    #: The steps that its store held when it was submitted; once cancelled, those that were done.
    steps_before: int = 0


def records(client: Any) -> dict[str, Record]:
    found: dict[str, Record] = on_scheduler(client, _jobs)
    return found


def claim(client: Any, old: Record | None, new: Record, result: bytes | None = None) -> bool:
    """Make ``new`` a job, unless what stands under its name is no longer the submission ``old``.

    The scheduler then keeps its graph, or ``result`` if it needs none.
    """
    return bool(on_scheduler(client, _claim, old, new, result))


def cancel(client: Any, record: Record) -> None:
    on_scheduler(client, _cancel, record)


def forget(client: Any, record: Record) -> None:
    on_scheduler(client, _forget, record)


def _jobs(plugin: Plugin) -> dict[str, Record]:
    return {name: Record(*job) for name, job in plugin.scheduler.get_metadata([_KEY], {}).items()}


def _put(plugin: Plugin, name: str, record: Record | None) -> None:
    jobs = {**_jobs(plugin), name: record}
    plugin.scheduler.set_metadata([_KEY], {key: tuple(job) for key, job in jobs.items() if job})


def _stands(plugin: Plugin, name: str, record: Record | None) -> bool:
    found = _jobs(plugin).get(name)
    return (found and found.token) == (record and record.token)


def _claim(plugin: Plugin, old: Record | None, new: Record, result: bytes | None) -> bool:
    if not _stands(plugin, new.name, old):
        return False
    plugin.keep(new.token, new.name, result)
    _put(plugin, new.name, new)
    if old:
        plugin.drop(old.token)
    return True


async def _cancel(plugin: Plugin, record: Record) -> None:
    now = await plugin.position(record.token)
    if now.live and _stands(plugin, record.name, record):
        plugin.drop(record.token)
        _put(plugin, record.name, record._replace(steps_before=max(now.done, record.steps_before)))


def _forget(plugin: Plugin, record: Record) -> None:
    if _stands(plugin, record.name, record):
        plugin.drop(record.token)
        _put(plugin, record.name, None)
