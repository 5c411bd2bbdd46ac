"""List, inspect, collect and cancel the jobs on a cluster."""

import argparse
import contextlib
import dataclasses
from typing import TYPE_CHECKING

from treesampler.cli.options import add_cluster_arguments
from treesampler.cli.output import add_output_arguments, check_writable, say, say_json, show
from treesampler.core.errors import (
    ClusterError,
    InputError,
    StillRunningError,
    StoreError,
    TreesamplerError,
)

if TYPE_CHECKING:
    from treesampler.service.job import Job
    from treesampler.service.status import JobStatus

_ACTIONS = {
    "list": "every job on the scheduler, or in the stores under a folder",
    "status": "a job's state, progress, speed and time left",
    "result": "wait for a job, and print its result",
    "cancel": "stop a job; submitting it again resumes it",
    "forget": "stop a job, drop it from the scheduler and free its name",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary)
        action.set_defaults(store=None, name=None, report=None, csv=None)
        if name != "list":
            action.add_argument("name", metavar="NAME", nargs="?", help="the job's name")
        add_cluster_arguments(action)
        if name == "list":
            action.add_argument("--store", metavar="FOLDER", help="list the stores under it")
        if name in ("status", "result"):
            action.add_argument("--store", metavar="FOLDER", help="read a store, with no scheduler")
        if name == "result":
            action.add_argument("--timeout", type=float, metavar="SECONDS", help="then exit with 3")
            add_output_arguments(action)
        else:
            action.add_argument("--json", action="store_true", help="print only JSON")


def run(arguments: argparse.Namespace) -> None:
    check_writable(arguments.report, "--report", [])
    check_writable(arguments.csv, "--csv", [])
    if (arguments.store is None) == (arguments.scheduler is None):
        either = arguments.action in ("list", "status", "result")
        raise InputError(f"Give --scheduler{' or --store, but not both' * either}.")
    if arguments.store is not None:
        _from_store(arguments)
        return
    if arguments.action != "list" and arguments.name is None:
        raise InputError("Give the job's name; treesampler jobs list shows them.")
    from treesampler.service.client import Client

    with Client(arguments.scheduler, certificates=arguments.certificates) as client:
        if arguments.action == "list":
            _show_statuses(_statuses(client.jobs()), arguments)
        else:
            _act(client.job(arguments.name), arguments)


def _statuses(jobs: list["Job"]) -> list["JobStatus"]:
    from treesampler.service.job import ForgottenError

    statuses = []
    for job in jobs:
        with contextlib.suppress(ForgottenError):  # By another user, a moment ago.
            statuses.append(job.status())
    return statuses


def _act(job: "Job", arguments: argparse.Namespace) -> None:
    if arguments.action == "result":
        try:
            result = job.result(arguments.timeout)
        except (TreesamplerError, StillRunningError):
            raise
        except Exception as error:
            raise ClusterError(f"The job {job.name!r} failed: {error!r}") from error
        show(result, arguments)
        return
    if arguments.action == "cancel":
        job.cancel()
    status = job.status()
    if arguments.action == "forget":
        job.forget()
        status = dataclasses.replace(status, state="forgotten", speed=None)
    _show_statuses([status], arguments)


def _from_store(arguments: argparse.Namespace) -> None:
    from treesampler.service.reading import list_stores, read_store, unfinished

    if arguments.action == "list":
        _show_statuses(list_stores(arguments.store), arguments)
        return
    status, result = read_store(arguments.store, getattr(arguments, "timeout", None))
    if status.name and arguments.name not in (None, status.name):
        raise StoreError(f"The store {status.store} holds the job {status.name!r}.")
    if arguments.action == "status":
        _show_statuses([status], arguments)
    elif result is None:
        raise StoreError(unfinished(status))
    else:
        show(result, arguments)


def _show_statuses(statuses: list["JobStatus"], arguments: argparse.Namespace) -> None:
    from treesampler.report.text import aligned

    if arguments.json:
        plain = [
            dataclasses.asdict(one) | {"progress": one.progress, "seconds_left": one.seconds_left}
            for one in statuses
        ]
        say_json(plain if arguments.action == "list" else plain[0])
        return
    rows = [_columns(one, of_store=arguments.store is not None) for one in statuses]
    say(aligned([[*rows[0]], *([*row.values()] for row in rows)]) if rows else "No jobs.")


def _columns(one: "JobStatus", of_store: bool) -> dict[str, str]:
    from treesampler.results.wording import duration

    start = {"job": one.name or "-", "done": f"{100 * one.progress:.1f} %"}
    state = {"state": ": ".join(filter(None, [one.state, one.error or one.note]))}
    if of_store:
        return {"store": str(one.store)} | start | state
    running = {
        "steps/s": f"{one.speed:,.0f}" if one.speed else "-",
        "left": "-" if one.seconds_left is None else duration(one.seconds_left),
        "priority": str(one.priority),
    }
    return start | running | state
