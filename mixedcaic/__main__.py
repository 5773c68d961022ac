"""`python -m mixedcaic`."""

import sys

from mixedcaic.cli import main

if __name__ == "__main__":
    sys.exit(main())
