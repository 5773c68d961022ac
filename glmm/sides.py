"""The predictors beside eta: the logit of a structural zero, and the log of the dispersion.

Their whitened coefficients are the last free parameters, in that order, and the very last is the
log dispersion of a typical row. Either may be best at infinity, where there are no structural zeros
or no overdispersion. A faint ridge penalty stops the search on its way there.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special

from glmm.families import LaplaceFamily
from glmm.families.likelihood import DISPERSION, ZERO, Rows, fill_slopes
from lmm.design import Design
from lmm.design.side import Side
from lmm.engine.family import Observed
from lmm.engine.parts import Part
from lmm.engine.whiten import whiten
from lmm.errors import OptionError
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.compiled import by_reference, routine
from lmm.runtime.compiled.dense import add, assign, dot

RIDGE = 1e-9
"""It ends a run to infinity about 1e-7 above the limit, and moves a finite estimate by nothing."""

# A row whose likelihood and score respond to a side by less than this has reached the limit.
_IDLE = 1e-5

# In the mean square of whitened columns: less than any one row has.
_NONE = 1e-12

# The log of a dispersion beyond this is a trial step gone astray, and its square would overflow.
_WILD = 100.0

_NOTHING = np.empty(0)


@by_reference
class SideColumns(NamedTuple):
    """The sides for kernels. An offset has a single entry if its predictor is constant."""

    present: Ints  # the sides that the model has
    kinds: Ints  # the side of each parameter
    columns: Floats  # one row for each
    dispersion_offset: Floats
    zero_offset: Floats
    spring: Floats  # holds some directions at the anchor
    anchor: Floats


class Limits(NamedTuple):
    """Where the sides of a fit have run off."""

    directions: Floats  # orthonormal columns, which move only rows that no longer respond
    rows: dict[int, Bools]  # those rows, for each side that has such a direction


@dataclass(frozen=True, eq=False)
class Sides:
    """The sides of a model, on its rows."""

    held: SideColumns
    transform: Floats
    """Takes the parameters to the user's coefficients, with the dispersion's intercept last."""
    power: float
    """That of the dispersion whose log the user's formula gives."""

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.held.kinds.size

    def of(self, free: Floats) -> Floats:
        """Their part of a point's free parameters."""
        return free[free.size - self.size :]

    def columns(self, side: Side, kind: int, n: int) -> Floats:
        """The derivatives of a predictor in the parameters, on the n rows of any data."""
        own = side.zero if kind == ZERO else side.dispersion
        X = own.X if own else np.empty((n, 0))
        if kind == DISPERSION and DISPERSION in self.held.present:
            X = np.column_stack([X, np.ones(n)])
        return np.asarray(X @ self.transform[self.held.kinds == kind])

    def predictors(self, side: Side, free: Floats) -> tuple[Floats | float, Floats | float]:
        """The dispersion and the logit, on the rows of any data."""
        x = self.of(free)
        dispersion: Floats | float = math.exp(x[-1]) if DISPERSION in self.held.present else 1.0
        zero: Floats | float = -math.inf
        if own := side.dispersion:
            log = self.columns(side, DISPERSION, len(own.X)) @ x + own.offset / self.power
            dispersion = np.exp(np.clip(log, -3 * _WILD, 3 * _WILD))
        if own := side.zero:
            zero = self.columns(side, ZERO, len(own.X)) @ x + own.offset
        return dispersion, zero

    def start(self, family: LaplaceFamily, observed: Observed, structural: float) -> Floats:
        """Parameters for constant predictors, with this share of the zeros taken as structural."""
        if not self.held.zero_offset.size and self.held.dispersion_offset.size == 1:
            return np.full(self.size, math.log(family.rough_dispersion(observed)))
        held, used, x = self.held, observed.weights > 0, np.zeros(self.size)
        for kind in held.present:
            if kind == ZERO:
                zeros = np.average(observed.y == 0, weights=observed.weights)
                target = special.logit(np.clip(structural * zeros, 0.01, 0.99)) - held.zero_offset
            else:
                target = math.log(family.rough_dispersion(observed)) - held.dispersion_offset
            x[held.kinds == kind] = held.columns[held.kinds == kind] @ (used * target) / used.sum()
        return x

    def limits(self, rows: Rows) -> Limits:
        """Those of a fit whose rows these are."""
        held, slopes, used = self.held, np.empty((3, rows.y.size)), rows.weights > 0
        directions, idle_rows = [np.empty((self.size, 0))], {}
        for kind in held.present.tolist():
            fill_slopes(rows, kind, slopes)
            idle = np.abs(slopes[0]) + rows.unit * np.abs(slopes[1]) < _IDLE * rows.weights
            if not idle.any():
                continue
            columns = held.columns[held.kinds == kind][:, used & ~idle]
            squares, axes = np.linalg.eigh(columns @ columns.T / used.sum())
            if (level := axes[:, squares < _NONE]).size:
                directions.append(np.eye(self.size)[:, held.kinds == kind] @ level)
                moved = np.abs(directions[-1].T @ held.columns).max(axis=0)
                idle_rows[kind] = idle & (moved > math.sqrt(_NONE))
        return Limits(np.hstack(directions), idle_rows)

    def pinned(self, limits: Limits, free: Floats) -> Self:
        """The same with a spring that keeps the fit at its limits."""
        spring = self.held.columns.shape[1] * limits.directions @ limits.directions.T
        return replace(self, held=self.held._replace(spring=spring, anchor=self.of(free).copy()))

    def parts(
        self, side: Side, family: LaplaceFamily, free: Floats, limits: Limits
    ) -> dict[str, Part]:
        """The coefficients of each side formula, the intercept first."""

        def part(title: str, names: tuple[str, ...], combinations: Floats) -> Part:
            along = np.linalg.norm(combinations @ limits.directions, axis=1)
            unbounded = along > math.sqrt(_NONE) * np.linalg.norm(combinations, axis=1)
            return Part(title, names, combinations, combinations @ self.of(free), unbounded)

        parts = {}
        if side.zero:
            title = "Hurdle" if family.likelihood.truncated else "Zero inflation"
            own = self.transform[self.held.kinds == ZERO]
            parts["ziformula"] = part(f"{title} (logit)", side.zero.names, own)
        if side.dispersion:
            title = f"Dispersion (log {family.dispformula_name or family.dispersion_name})"
            own = self.power * np.roll(self.transform[self.held.kinds == DISPERSION], 1, axis=0)
            parts["dispformula"] = part(title, ("(Intercept)", *side.dispersion.names), own)
        return parts


def sides_of(design: Design, family: LaplaceFamily) -> Sides:
    """Whiten the columns of a design's side formulas. Rows without weight get none."""
    side, n = design.side, design.weights.size
    if not side.formulas:
        kinds, spring = np.zeros(k := family.dispersions, np.int64), np.zeros((k, k))
        held = SideColumns(
            kinds, kinds, np.ones((k, n)), np.zeros(1), _NOTHING, spring, np.zeros(k)
        )
        return Sides(held, spring + 1, family.dispformula_power)
    if side.formulas.correlation or (side.dispersion and not family.dispersions):
        name = "correlation" if side.formulas.correlation else "dispformula"
        kind = "models with a dispersion" if name == "dispformula" else "Gaussian models"
        raise OptionError(
            f"{name} is for {kind}, not for the family {family.name!r} with the {family.link} "
            f"link; remove {side.formulas.only(name)} by giving None"
        )
    return _whitened(side, design.weights > 0, family)


def _whitened(side: Side, used: Bools, family: LaplaceFamily) -> Sides:
    weights, n = used * (used.size / used.sum()), used.size
    kinds: list[int] = []
    columns, transforms, offsets = [np.empty((0, n))], [np.empty((0, 0))], [np.zeros(1), _NOTHING]
    if own := side.zero:
        whitened, transform = whiten(own.X, weights) if own.names else (columns[0], transforms[0])
        kinds, offsets[ZERO] = [ZERO] * len(whitened), own.offset * used
        columns, transforms = [whitened * used], [transform]
    if family.dispersions:
        whitened, transform = np.ones((1, n)), np.ones((1, 1))
        if own := side.dispersion:
            whitened, transform = whiten(np.column_stack([whitened[0], own.X]), weights)
            whitened, transform = np.roll(whitened * used, -1, 0), np.roll(transform, -1, (0, 1))
            offsets[DISPERSION] = own.offset * used / family.dispformula_power
        kinds += [DISPERSION] * len(whitened)
        columns.append(whitened)
        transforms.append(transform)
    present = np.flatnonzero([family.dispersions, bool(side.zero)])
    spring = np.zeros((len(kinds),) * 2), np.zeros(len(kinds))
    held = SideColumns._make(
        [present, np.array(kinds, np.int64), np.vstack(columns), *offsets, *spring]
    )
    whole = linalg.block_diag(*transforms) if side.zero else transforms[-1]
    return Sides(held, whole, family.dispformula_power)


@routine
def set_sides(sides: SideColumns, free: Floats, rows: Rows) -> bool:
    """Fill in the rows' dispersion and logit. False if a dispersion is out of all reason."""
    first = free.size - sides.kinds.size
    assign(rows.dispersion, 1.0, sides.dispersion_offset)
    assign(rows.zero, 1.0, sides.zero_offset)
    for j in range(sides.kinds.size):
        add(
            rows.zero if sides.kinds[j] == ZERO else rows.dispersion,
            free[first + j],
            sides.columns[j],
        )
    for i in range(rows.dispersion.size):
        if not abs(rows.dispersion[i]) < _WILD:
            return False
        rows.dispersion[i] = math.exp(rows.dispersion[i])
    return True


@routine
def add_penalty(sides: SideColumns, free: Floats, gradient: Floats) -> float:
    """The ridge and the spring. Their derivatives are added to the end of the gradient."""
    k, total = sides.kinds.size, 0.0
    x = free[free.size - k :]
    for j in range(k):
        pull = 0.0
        for other in range(k):
            pull += sides.spring[j, other] * (x[other] - sides.anchor[other])
        total += pull * (x[j] - sides.anchor[j])
        gradient[gradient.size - k + j] += 2 * (pull + RIDGE * x[j])
    return total + RIDGE * dot(x, x)


@routine
def add_along(sides: SideColumns, side: int, i: int, slope: float, out: Floats) -> None:
    """Add to the end of a gradient what has this slope in a side of row i."""
    for j in range(sides.kinds.size):
        if sides.kinds[j] == side:
            out[out.size - sides.kinds.size + j] += slope * sides.columns[j, i]
