"""Roughly how many bytes a thread takes for itself, so that no more are started than fit."""

from lmm.engine.problem import Problem

_FLOAT = 8

# The response, weights, linear predictor, derivatives and their temporaries.
_VECTORS_OF_ROWS = 16

# A candidate has its own X and Z: as built, as whitened, and while they are being whitened.
_COPIES_OF_DESIGN = 3


def refit_space(problem: Problem) -> float:
    """For a refit: a factor and its inverse, Z Lambda, and vectors over the rows."""
    pattern = problem.random.symbolic.pattern
    factor = 2 * (pattern.position.size + int(pattern.value_start[-1])) + int(pattern.scratch)
    rows = problem.random.values.size + _VECTORS_OF_ROWS * problem.observed.y.size
    return float(_FLOAT * (factor + rows))


def candidate_space(problem: Problem) -> float:
    """For a model like this one: its design, its fit, and a factor's change for each parameter."""
    random = problem.random
    design = _COPIES_OF_DESIGN * (problem.fixed.rows.size + random.values.size)
    changes = (len(random.blocks.coordinates) + 1) * int(random.symbolic.pattern.value_start[-1])
    return refit_space(problem) + _FLOAT * (design + changes)
