"""`python -m mg_cosim` is the `mg-cosim` command."""

import sys

from mg_cosim.cli import main

if __name__ == "__main__":
    sys.exit(main())
