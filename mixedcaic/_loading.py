"""The first import of our other packages: check that they are ours, and load them quickly."""

import gc
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

# One module that only our package of each name has.
_WITNESSES = {"lmm": "lmer", "glmm": "glmer", "caic": "criterion", "stepwise": "step"}


def _refuse_strangers() -> None:
    """Unrelated projects use some of these names, and may even overwrite one `__init__.py`."""
    for package, witness in _WITNESSES.items():
        spec = find_spec(package)
        origin = Path(spec.origin) if spec and spec.origin else None
        signature = f"from {package}.{witness} import".encode()
        if origin is None or origin.name != "__init__.py" or signature not in origin.read_bytes():
            raise ImportError(
                f"mixedcaic installs a package named {package!r}, but Python finds "
                f"{origin or 'nothing'} under that name. Rename that file, or uninstall the other "
                "project and reinstall mixedcaic; the two cannot share an environment."
            )


def _load() -> None:
    """Imports make many objects and no garbage, so looking for it wastes a fifth of their time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        for package in _WITNESSES:
            import_module(package)
    finally:
        if not gc.get_freeze_count():
            gc.freeze()  # with the next line, files the new objects as old without a scan
            gc.unfreeze()
        if collecting:
            gc.enable()


_refuse_strangers()
_load()
