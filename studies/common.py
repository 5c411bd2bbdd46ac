"""The command line that every study has."""

import argparse
from pathlib import Path


def options(description: str | None, runs: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the plots")
    parser.add_argument("--runs", type=int, default=runs, help=f"tests a point (default {runs})")
    chosen = parser.parse_args()
    chosen.out.mkdir(parents=True, exist_ok=True)
    return chosen
