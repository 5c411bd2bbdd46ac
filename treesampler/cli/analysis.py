"""From a testing command's arguments to its result.

Such a command's module has ``add_arguments(parser)``, and two functions of the parsed arguments,
which an analysis file and ``verify`` call too. Neither may write, print or reach a network.

``input_files(arguments)``
    Every file that ``problem`` reads. It opens none.
``problem(arguments)``
    The `Problem`.

One that can save samples also has ``keep(arguments, problem)``, their number or None, and
``save(arguments, problem, result)``.
"""

import argparse
import contextlib
import hashlib
import shlex
from pathlib import Path
from typing import Any

from treesampler.cli.output import NO_ARRAY, check_writable, note, say, say_json, show
from treesampler.core import named_trees, paths
from treesampler.core.errors import InputError, TreesamplerError
from treesampler.core.method import Method
from treesampler.core.model import Model, default_steps
from treesampler.core.observed import observe
from treesampler.core.problem import Problem, with_provenance
from treesampler.core.tree import MarkedTree
from treesampler.results.result import Result

_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj")


def run_test(arguments: argparse.Namespace) -> None:
    files = arguments.module.input_files(arguments)
    check_flags(arguments, files)
    run_and_show(arguments.module.problem(arguments), arguments, files)


def check_flags(arguments: argparse.Namespace, files: list[str]) -> None:
    """Refuse flags that contradict one another, before any file is read."""

    def given(flag: str) -> bool:
        value = getattr(arguments, flag)
        return value is not None and value is not False

    method = "tree" if given("tree") else arguments.method or "split-star"
    clashes = [("tree", flag) for flag in ("method", "samples", "steps")]
    for first, second in [*clashes, ("workers", "scheduler")]:
        if given(first) and given(second):
            raise InputError(f"--{first} and --{second} cannot be used together.")
    for flag in ("detach", "certificates", "priority"):
        if given(flag) and not given("scheduler"):
            raise InputError(f"--{flag} needs --scheduler.")
    for flag in ("report", "csv"):
        if given("detach") and given(flag):
            raise InputError(
                f"A detached job writes no file; use: treesampler jobs result --{flag}"
            )
    users = {"arms": ("split-star", "outlier"), "epsilon": ("outlier",), "alpha": ("outlier",)}
    for flag, methods in users.items():
        if given(flag) and method not in methods:
            raise InputError(f"--{flag} is only for --method {' or '.join(methods)}.")
    check_writable(arguments.report, "--report", [*files, arguments.tree or ""])
    check_writable(arguments.csv, "--csv", [*files, arguments.tree or ""])
    if given("csv") and arguments.csv == arguments.report:
        raise InputError("--csv and --report name the same file.")


def chosen_method(arguments: argparse.Namespace, model: Model) -> Method:
    """The method that the flags ask for, at the model's sizes where they give none."""
    if arguments.tree is not None:
        from treesampler.io.graphs.trees import read_tree

        graph = read_tree(arguments.tree)
        try:
            return MarkedTree(graph)
        except InputError as error:
            raise InputError(f"{arguments.tree}: {error}") from error

    def flag(name: str, default: Any) -> Any:
        return default if getattr(arguments, name) is None else getattr(arguments, name)

    samples, arms = flag("samples", model.samples), flag("arms", model.arms)
    steps = flag("steps", default_steps(model, samples))
    if arguments.method == "outlier":
        epsilon, alpha = flag("epsilon", 0.001), flag("alpha", 0.05)
        return paths.outlier(samples, steps, paths=arms, epsilon=epsilon, alpha=alpha)
    simple = {
        "parallel": named_trees.parallel,
        "serial": named_trees.serial,
        "sqrt-epsilon": paths.sqrt_epsilon,
        "two-paths": paths.two_paths,
    }
    if arguments.method in simple:
        return simple[arguments.method](samples, steps)
    return named_trees.split_star(samples, steps, arms)


def run_and_show(
    problem: Problem, arguments: argparse.Namespace, files: list[str], keep: int | None = None
) -> Result | None:
    """Run a test, and print its result or, if it is detached, its name."""
    outcome = result_of(problem, arguments, files, keep=keep)
    if not isinstance(outcome, Result):
        show_detached(outcome, arguments)
        return None
    show(outcome, arguments)
    return outcome


def show_detached(job: dict[str, Any], arguments: argparse.Namespace) -> None:
    if arguments.json:
        say_json(job)
        return
    where = ["--scheduler", arguments.scheduler]
    where += ["--certificates", arguments.certificates] if arguments.certificates else []
    say(f"Submitted {job['name']} with seed {job['seed']}. For its result:")
    say("  " + shlex.join(["treesampler", "jobs", "result", str(job["name"]), *where]))


def result_of(
    problem: Problem,
    arguments: argparse.Namespace,
    files: list[str],
    *,
    keep: int | None = None,
) -> Result | dict[str, Any]:
    """The result; or a detached job's name and seed."""

    def method(sized: Problem) -> Method:
        return chosen_method(arguments, sized.model)

    if arguments.csv and not observe(problem).arrays:
        raise InputError(NO_ARRAY)
    inputs = _hashes([*files, *filter(None, [arguments.tree])])
    problem = with_provenance(problem, inputs, arguments.command_line)
    if arguments.scheduler is None:
        from treesampler.service.request import Request
        from treesampler.service.run import run_here

        request = Request(
            problem,
            method,
            arguments.seed,
            arguments.store,
            repeats=arguments.repeats,
            keep=keep,
        )
        return run_here(request, arguments.workers, True, True, arguments.name or "")
    from treesampler.service.client import Client

    with Client(arguments.scheduler, certificates=arguments.certificates) as client:
        job = client.submit(
            problem,
            method,
            seed=arguments.seed,
            name=arguments.name,
            store=arguments.store,
            repeats=arguments.repeats,
            keep=keep,
            priority=arguments.priority,
        )
        if arguments.detach:
            return {"name": job.name, "seed": job.seed}
        try:
            return job.result()
        except KeyboardInterrupt:
            if job.started_here:
                job.cancel()
            else:
                note(f"{job.name} was running before this command, and runs on.")
            raise
        finally:
            # Nobody will ask for a job that this command alone named, so leave nothing behind.
            if job.started_here and arguments.name is None:
                with contextlib.suppress(TreesamplerError):
                    job.forget()


def _hashes(files: list[str]) -> dict[str, str]:
    shapes = [Path(file) for file in files if file.lower().endswith(".shp")]
    parts = [str(shape.with_suffix(suffix)) for shape in shapes for suffix in _SHAPEFILE_PARTS]
    hashes = {}
    for file in [*files, *parts]:
        if Path(file).is_file():  # A pipe cannot be read again.
            with open(file, "rb") as stream:
                hashes[file] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes
