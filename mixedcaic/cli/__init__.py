"""The command line: `mixedcaic fit`, `compare` and `step`."""

from mixedcaic.cli.program import main

__all__ = ["main"]
