#!/usr/bin/env python3
"""The same as ``treesampler cluster start`` and ``stop``, with the flags in any place."""

import argparse
import sys

from treesampler.cli import cluster
from treesampler.core.errors import TreesamplerError


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("start", "stop"), help="start prints the address")
    cluster.add_start_arguments(parser)
    cluster.add_folder_argument(parser)
    try:
        cluster.run(parser.parse_args())
    except (TreesamplerError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
