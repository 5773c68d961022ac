"""Each row's random part as a sum of independent standard effects, given the data.

With L L' = U'WU + I and the loadings g_i = L^-1 U_i', the covariance of two rows' eta is
H_ij = g_i'g_j. Here a row loads only on its own levels. That is exact along a chain of nested
factors, which is eliminated first, and an incomplete factorisation for the factors that cross it.
"""

from collections import Counter
from itertools import combinations, combinations_with_replacement
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lmm.engine.random.blocks import Blocks
from lmm.runtime.arrays import Floats, Ints

# Crossed terms are thin with this many levels each, and this share of rows with distinct pairs.
_MANY_LEVELS, _DISTINCT = 100, 0.9

# Up to this many products of effects are summed whatever they cost. Each takes about as long as
# this many pairs of rows do for one effect.
_FEW_PRODUCTS, _PAIRS_PER_PRODUCT = 200, 5

_PAIRS_AT_A_TIME = 2_000_000

# Along a chain, only negative weights bring a squared pivot below one.
_LEAST_PIVOT = 1e-6


class Loadings(NamedTuple):
    """g, and for each row the entries of L among its own levels. Each has a row for each effect."""

    g: Floats
    pivots: Floats
    below: dict[tuple[int, int], Floats]

    def effects(self) -> Floats:
        """L'^-1 g_i: how a push on row i moves its own spherical effects."""
        x = self.g.copy()
        for e in reversed(range(len(x))):
            x[e] -= sum(self.below[f, e] * x[f] for f in range(e + 1, len(x)))
            x[e] /= self.pivots[e]
        return x


class Grouping:
    """The terms that divide the rows into groups, which leaves out smooths.

    Attributes
    ----------
    chain
        Terms that are nested in each other, from the one with most levels outwards.
    terms, slots
        For each effect in the order of elimination, its term and its row of U.
    """

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._cells = blocks, dict[frozenset[int], Ints]()
        widths = np.diff(blocks.slot)
        self._levels = np.diff(blocks.start) // widths
        grouped = [t for t in np.argsort(-self._levels, kind="stable") if self._levels[t] > 1]
        self.chain: list[int] = []
        for t in map(int, grouped):
            if not self.chain or self.cells(self.chain[-1], t).max() < self._levels[self.chain[-1]]:
                self.chain.append(t)
        order = self.chain + [int(t) for t in grouped if t not in self.chain]
        self.terms = [t for t in order for _ in range(widths[t])]
        self.slots = [s for t in order for s in range(blocks.slot[t], blocks.slot[t + 1])]

    def cells(self, *terms: int) -> Ints:
        """A code for each row, shared by the rows that have the same level of all these terms."""
        if (key := frozenset(terms)) not in self._cells:
            *others, last = sorted(key)
            codes = self._blocks.block[last].astype(np.intp)
            if others:
                codes = pd.factorize(self.cells(*others) * self._levels[last] + codes)[0]
            self._cells[key] = codes
        return self._cells[key]

    def total(self, values: Floats, *terms: int) -> Floats:
        """For each row, the sum over its cell."""
        codes = self.cells(*terms)
        return np.asarray(np.bincount(codes, values).take(codes), float)

    def loadings(self, U: Floats, w: Floats) -> Loadings:
        """Eliminate the first effects, which have these rows of U."""
        g, pivots, below = U.copy(), np.empty_like(U), {}
        for f, term in enumerate(self.terms[: len(U)]):
            weighted = w * U[f]
            for e in range(f):
                below[f, e] = self.total(weighted * g[e], self.terms[e], term)
                g[f] -= below[f, e] * g[e]
            left = self.total(weighted * g[f], term)
            pivots[f] = np.sqrt(np.maximum(1 + left, _LEAST_PIVOT if term in self.chain else 1))
            # Two crossed terms that each absorb a level take it out twice, and nothing is left.
            g[f] *= (left > -1) / pivots[f]
        return Loadings(g, pivots, below)

    def power_sums(self, g: Floats, effects: Ints, c: Floats, power: int) -> Floats:
        """For each row i, the sum over j of c_j H_ij^power, with H from these effects alone."""
        sums, products = np.zeros(c.size), comb(effects.size + power - 1, power)
        if products > _FEW_PRODUCTS:
            partners = sum(self.total(np.ones(c.size), self.terms[e]).mean() for e in effects)
            if partners < _PAIRS_PER_PRODUCT * products:
                return self._sums_over_pairs(g, effects, c, power)
        for chosen in combinations_with_replacement(effects.tolist(), power):
            ways = factorial(power) // prod(map(factorial, Counter(chosen).values()))
            product = np.prod([g[e] for e in chosen], axis=0)
            sums += ways * product * self.total(c * product, *(self.terms[e] for e in chosen))
        return sums

    def _sums_over_pairs(self, g: Floats, effects: Ints, c: Floats, power: int) -> Floats:
        """The same from the entries of H, for terms with as many effects as a series has."""
        columns = np.array([self.cells(self.terms[e]) for e in effects]).T * effects.size
        columns += np.arange(effects.size)
        G = sparse.csr_array(
            (g[effects].T.ravel(), columns.ravel(), np.arange(c.size + 1) * effects.size)
        )
        G.eliminate_zeros()
        transposed, step = G.T.tocsr(), max(_PAIRS_AT_A_TIME // c.size, 1)
        parts = (G[first : first + step] @ transposed for first in range(0, c.size, step))
        return np.concatenate([H.power(power) @ c for H in parts])

    @property
    def is_thinly_crossed(self) -> bool:
        """Whether there are several scalar terms, and two rows seldom share more than one level."""
        terms, n = self.terms, self._blocks.block.shape[1]
        if not 1 < len(terms) == self._blocks.slot[-1] == len(set(terms)):
            return False
        cells = (self.cells(*pair).max() + 1 for pair in combinations(terms, 2))
        return min(self._levels) >= _MANY_LEVELS and all(count > _DISTINCT * n for count in cells)

    def crossed_power_sums(self, U: Floats, S: Floats, derivatives: Floats) -> Floats:
        """`power_sums` over the other rows, from the second power up, for thinly crossed terms.

        A push on row i reaches a row j through their one common effect e. So H_ij is the product
        of their covariances with e, over its variance, and all three are in S.
        """
        blocks, covariances = self._blocks, np.zeros_like(U)
        for pair, (s, t, start, _) in enumerate(blocks.pairs.tolist()):
            entries = S[start:].take(blocks.block[pair])
            covariances[s] += entries * U[t]
            covariances[t] += entries * U[s] * (s != t)
        sums = np.zeros_like(derivatives)
        for t, covariance in enumerate(covariances):
            g = covariance / np.sqrt(S[blocks.pairs[t, 2] :].take(blocks.block[t]))
            power = g.copy()
            for own, c in zip(sums, derivatives, strict=True):
                power *= g
                own += power * (self.total(c * power, t) - c * power)
        return sums
