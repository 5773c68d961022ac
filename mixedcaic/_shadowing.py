"""Noticing when an unrelated project has taken the name of one of our packages."""

from importlib.util import find_spec
from pathlib import Path

# One module that only our package of each name has.
_WITNESSES = {"lmm": "lmer", "glmm": "glmer", "caic": "criterion"}


def _check() -> None:
    for package, witness in _WITNESSES.items():
        spec = find_spec(package)
        origin = Path(spec.origin) if spec and spec.origin else None
        if origin is None or not _is_ours(origin, witness):
            raise ImportError(
                f"mixedcaic installs a package named {package!r}, but Python finds "
                f"{origin or 'nothing'} under that name. Rename that file, or uninstall the other "
                "project and reinstall mixedcaic; the two cannot share an environment."
            )


def _is_ours(origin: Path, witness: str) -> bool:
    """An installer may also overwrite our `__init__.py` and leave the rest in place."""
    return origin.name == "__init__.py" and f".{witness} import".encode() in origin.read_bytes()


_check()
