"""From the caller's `seed` to random streams."""

import numpy as np

from lmm.runtime.options import check_count

Seed = int | np.random.Generator | None


def check_seed(seed: object) -> None:
    """Refuse anything but a whole number, a generator or None."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, 0)


def draw_entropy(seed: Seed) -> int:
    """One number that fixes a whole calculation, and can be sent to any worker."""
    return int(np.random.default_rng(seed).integers(2**63))


def stream(number: int, entropy: int) -> np.random.Generator:
    """Each replicate has a random stream of its own, so no split of the work changes it."""
    return np.random.default_rng([number, entropy])
