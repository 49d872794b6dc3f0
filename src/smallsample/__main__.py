"""Run the command line as `python -m smallsample`."""

import sys

from smallsample.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
