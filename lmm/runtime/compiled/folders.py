"""The folders in which compiled code is kept between processes.

They are named after all the sources that hold compiled code, so that a cached caller cannot outlive
a change to a callee in another file. Any of them may be read-only, full or shared.
"""

import hashlib
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[3]
_PREFIX = "kernels-"

# A folder has room if it takes this many bytes, which is about the size of a large kernel.
_ROOM = 2**20


def cache_folders() -> list[Path]:
    """In order of preference: in NUMBA_CACHE_DIR, beside the package, and in the user's cache."""
    parents = [_beside_package()]
    with suppress(RuntimeError):  # a service account may have no home
        parents.append(_user_cache() / "mixedcaic")
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        parents.insert(0, Path(chosen) / "mixedcaic")
    name = _PREFIX + _digest()
    return [parent / name for parent in parents]


def has_room(folder: Path) -> bool:
    """Only a trial can tell: `os.access` knows nothing of quotas, or of Windows' access lists."""
    with suppress(OSError), _draft(folder, bytes(_ROOM)):
        return True
    return False


def write(path: Path, contents: bytes) -> bool:
    """Write a whole file or none, whoever else is writing it. False if that fails."""
    with suppress(OSError), _draft(path.parent, contents) as draft:
        draft.replace(path)
        return True
    return False


@contextmanager
def _draft(folder: Path, contents: bytes) -> Iterator[Path]:
    """A temporary file. On Windows, `tempfile` retries without end in a folder that is barred."""
    _make(folder)
    draft = folder / f"{uuid.uuid4().hex[:16]}.tmp"
    try:
        draft.write_bytes(contents)
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _make(folder: Path) -> None:
    """Beside the package, the folders of earlier sources can serve nobody, and are removed."""
    if folder.parent == _beside_package() and not folder.exists():
        for stale in set(folder.parent.glob(_PREFIX + "*")) - {folder}:
            shutil.rmtree(stale, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)


def _beside_package() -> Path:
    return _ROOT / "lmm" / "__pycache__"


def _user_cache() -> Path:
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(os.environ.get(variable) or Path.home() / usual)


def _digest() -> str:
    digest = hashlib.sha256()
    for package in ("lmm", "glmm"):
        for path in sorted((_ROOT / package).rglob("*.py")):
            source = path.read_bytes()
            if path.parent.name == "compiled" or b"from lmm.runtime.compiled" in source:
                digest.update(source)
    return digest.hexdigest()[:16]
