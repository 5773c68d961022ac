"""The standard streams, which a windowed program or a service may lack, or have closed."""

import sys
from contextlib import suppress


def say(text: str) -> bool:
    """Write to standard error. False if there is none to write to."""
    with suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()
        return True
    return False


def printable(text: str) -> str:
    """Text with escapes for what standard output cannot encode, as when Windows redirects it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
