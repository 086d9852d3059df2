"""Lets ``python -m skpanel`` stand for the command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
