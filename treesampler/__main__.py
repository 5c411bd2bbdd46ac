"""``python -m treesampler``."""

import sys

from treesampler.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
