"""Run the benchmarks, each beside its peer, and print a Markdown table for each."""

import argparse
import importlib
import os
import platform
from pathlib import Path

from benchmarks.common import Options, UnavailableError
from treesampler.core.version import library_versions

_MODULES = sorted(path for path in Path(__file__).parent.glob("*.py") if path.stem[0] != "_")
NAMES = [path.stem for path in _MODULES if "\ndef run(options" in path.read_text(encoding="utf-8")]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (default: all)")
    add("--data", type=Path, default=Options.data, metavar="FOLDER", help="the reference data")
    add("--cfp", type=Path, metavar="FILE", help="the compiled program of gerrymandr/cfp_mcmc")
    add("--redist", type=Path, metavar="FOLDER", help="an R library that holds redist")
    add("--earlier", type=Path, metavar="FOLDER", help="a checkout of an earlier release")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark named {min(unknown)}")
    options = Options(
        **{key: path and path.resolve() for key, path in vars(arguments).items() if key != "names"}
    )
    versions = ", ".join(f"{name} {version}" for name, version in library_versions().items())
    print(f"{os.cpu_count()} cores, {platform.machine()}; {versions}")
    for name in arguments.names or NAMES:
        print(f"\n## {name}\n\n| What | Measured |\n| --- | --- |", flush=True)
        try:
            for figure in importlib.import_module(f"benchmarks.{name}").run(options):
                print(f"| {' | '.join(figure)} |", flush=True)
        except UnavailableError as error:
            print(f"| Skipped | {error} |", flush=True)


if __name__ == "__main__":
    main()
