"""The covariance structure of a bar term, as in `ar1(0 + year | site, hom = FALSE)`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from lmm.errors import FormulaError
from lmm.formula.expression import Call, Chain, Expression, Number, Unary, call
from lmm.formula.limits import MAX_COLUMNS
from lmm.formula.literals import flag

# Each spelling's structure, whether its variances are equal by default, and its options.
_SPELLINGS: dict[str, tuple[str, bool, tuple[str, ...]]] = {
    "us": ("us", False, ()),
    "diag": ("diag", False, ("hom",)),
    "homdiag": ("diag", True, ()),
    "cs": ("cs", False, ("hom", "rho")),
    "homcs": ("cs", True, ("rho",)),
    "ar1": ("ar1", True, ("hom", "rho", "at")),
    "hetar1": ("ar1", False, ("rho", "at")),
}

# glmmTMB's other structures.
_NOT_OFFERED = frozenset({"toep", "homtoep", "ou", "exp", "gau", "mat", "propto", "equalto"})

_LATEST = 10**9


@dataclass(frozen=True)
class Covariance:
    """Effects with the covariance matrix D R D, where D holds their standard deviations.

    Attributes
    ----------
    kind
        R is the identity ("diag"), has one correlation rho ("cs"), or has rho^lag ("ar1").
    hom
        Whether the standard deviations are equal.
    rho
        The correlation, if it is not estimated.
    at
        The times of the effects under "ar1", unless they follow each other without gaps.
    """

    kind: str
    hom: bool
    rho: float | None = None
    at: tuple[int, ...] | None = None

    def times(self, order: int) -> tuple[int, ...]:
        """The time of each of this many effects."""
        return self.at or tuple(range(1, order + 1))

    def lowest(self, order: int) -> float:
        """The least correlation that this many effects can have."""
        return -1 / max(order - 1, 1) if self.kind == "cs" else -1.0

    @property
    def held(self) -> float | None:
        """The correlation, if it is known."""
        return 0.0 if self.kind == "diag" else self.rho

    def among(self, kept: Sequence[bool]) -> Covariance:
        """The structure of some of the effects."""
        if self.kind != "ar1":
            return self
        at = tuple(time for time, keep in zip(self.times(len(kept)), kept, strict=True) if keep)
        return replace(self, at=at if at[-1] - at[0] >= len(at) else None)

    def is_general(self, order: int) -> bool:
        """Whether it allows every covariance matrix of this order."""
        if order == 2 and not self.hom and self.held is None:
            first, second = self.times(order)
            return (second - first) % 2 == 1
        return order == 1

    def around(self, bar: str) -> str:
        """The term with this text, such as `0 + f | g`, as its first argument."""
        arguments = [bar]
        if self.hom != _SPELLINGS[self.kind][1]:
            arguments.append(f"hom = {str(self.hom).upper()}")
        if self.rho is not None:
            arguments.append(f"rho = {repr(self.rho).removesuffix('.0')}")
        if self.at:
            arguments.append(f"at = c({', '.join(map(str, self.at))})")
        return f"{self.kind}({', '.join(arguments)})"


def is_structured(written: Call) -> bool:
    """Whether a call is a bar term with a covariance structure. `exp(a | b)` is arithmetic."""
    if written.function not in _SPELLINGS and written.function not in _NOT_OFFERED:
        return False
    bars = [x for _, x in written.arguments if isinstance(x, Chain) and x.operators <= {"|", "||"}]
    if written.function == "exp":
        return any(isinstance(x.first, Chain) and x.first.operators <= {"+", "-"} for x in bars)
    return bool(bars)


def read_covariance(written: Call) -> tuple[Chain, Covariance | None]:
    """The bar and its structure. `us` is a plain bar, and `diag` is `||` unless it is `hom`."""
    if written.function in _NOT_OFFERED:
        raise FormulaError(
            f"{written} has a covariance structure that is not supported for random terms; choose "
            "from us(), diag(), cs(), ar1() and rr()"
        )
    kind, hom, allowed = _SPELLINGS[written.function]
    (name, bar), *rest = written.arguments
    if name or not isinstance(bar, Chain) or [operator for operator, _ in bar.rest] != ["|"]:
        raise malformed(written, f"it starts with one single bar, as in {kind}(0 + f | g)")
    options = dict(rest)
    if len(options) < len(rest) or not options.keys() <= set(allowed):
        takes = f"only {', '.join(allowed)}, each once and by name" if allowed else "nothing"
        raise malformed(written, f"after its bar, {written.function} takes {takes}")
    if "hom" in options:
        if (given := flag(options["hom"])) is None:
            raise malformed(written, f"hom must be TRUE or FALSE, not {options['hom']}")
        hom = given
    rho = _read_correlation(written, options["rho"]) if "rho" in options else None
    at = _read_times(written, options["at"]) if "at" in options else None
    if kind == "us":
        return bar, None
    if kind == "diag" or rho == 0:
        independent = Chain(bar.first, (("||", bar.rest[0][1]),))
        return (bar, Covariance("diag", hom)) if hom else (independent, None)
    return bar, Covariance(kind, hom, rho, at)


def malformed(written: Expression, reason: str) -> FormulaError:
    """The error for a bar term that cannot be read."""
    return FormulaError(f"malformed bar term {written}: {reason}")


def _read_correlation(written: Call, rho: Expression) -> float:
    match rho:
        case Number(size) if size <= 1:
            return size
        case Unary("-", Number(size)) if size <= 1:
            return -size
    raise malformed(written, f"rho must be a number from -1 to 1, not {rho}")


def _read_times(written: Call, at: Expression) -> tuple[int, ...]:
    match at:
        case Chain(Number(first), ((":", Number(last)),)) if 0 < last - first < MAX_COLUMNS:
            at = call("c", *(Number(first + k) for k in range(int(last - first) + 1)))
    if isinstance(at, Call) and at.function == "c":
        times = [x.value for _, x in at.arguments if isinstance(x, Number) and x.value < _LATEST]
        whole = len(times) == len(at.arguments) > 0 and all(time % 1 == 0 for time in times)
        if whole and all(earlier < later for earlier, later in pairwise(times)):
            return tuple(map(int, times))
    raise malformed(written, f"at must list increasing whole numbers, as c(1, 2, 5) does, not {at}")
