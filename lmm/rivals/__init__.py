"""Finding the lowest of a criterion's minima: where there may be several, and where to look."""

from lmm.rivals.levels import Posterior
from lmm.rivals.search import Objective, close_rivals, lowest_minimum

__all__ = ["Objective", "Posterior", "close_rivals", "lowest_minimum"]
