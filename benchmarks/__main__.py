"""Run the benchmarks, each beside its peer, and print a Markdown table for each."""

import argparse
import importlib
import os
import platform
from pathlib import Path

from benchmarks.common import Options, UnavailableError
from treesampler.core.version import library_versions

NAMES = ("flip", "recom", "scale", "engine", "cluster", "paper", "matrix", "cpt", "pennsylvania")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (default: all)")
    add("--data", type=Path, default=Options.data, metavar="FOLDER", help="the reference data")
    add("--cfp", type=Path, metavar="FILE", help="the compiled program of gerrymandr/cfp_mcmc")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark named {min(unknown)}")
    options = Options(arguments.data.resolve(), arguments.cfp and arguments.cfp.resolve())
    versions = ", ".join(f"{name} {version}" for name, version in library_versions().items())
    print(f"{os.cpu_count()} cores, {platform.machine()}; {versions}")
    for name in arguments.names or NAMES:
        print(f"\n## {name}\n\n| What | Measured | Target |\n| --- | --- | --- |", flush=True)
        try:
            for figure in importlib.import_module(f"benchmarks.{name}").run(options):
                print(f"| {' | '.join(figure)} |", flush=True)
        except UnavailableError as error:
            print(f"| Skipped | {error} | |", flush=True)


if __name__ == "__main__":
    main()
