"""A random term as columns of Z, and the recipe for them."""

from dataclasses import dataclass, replace
from typing import Self

from lmm.design.matrices.columns import Column
from lmm.design.variables.groups import Grouping
from lmm.formula.covariance import Covariance
from lmm.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """The columns of Z that share one covariance matrix.

    Row i has the entries `values[i]` in the columns of level `codes[i]`. The columns of Z run
    through the effects within each level, as in lme4.
    """

    group: str
    names: tuple[str, ...]
    levels: tuple[str, ...]
    codes: Ints
    values: Floats
    isotropic: bool = False
    """Whether the effects are independent with one variance, rather than freely correlated."""
    rank: int | None = None
    """The highest rank of their covariance matrix, if that is below its order."""
    covariance: Covariance | None = None
    """The structure of that matrix, if it has one."""

    def with_rank(self, rank: int | None) -> Self:
        """The term with another limit on its rank."""
        return replace(self, rank=rank if rank and rank < len(self.names) else None)

    def with_covariance(self, covariance: Covariance | None) -> Self:
        """The term with another structure. One that rules nothing out is none."""
        general = not covariance or covariance.is_general(len(self.names))
        return replace(self, covariance=None if general else covariance)


@dataclass(frozen=True, eq=False)
class TermCoding:
    """The recipe for one `RandomTerm`."""

    grouping: Grouping
    columns: tuple[Column, ...]
