"""`python -m pandapower_flexagg` is the `flexagg` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
