"""What every model on the search's path must respect: marginality, and the terms to keep."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from lmm.formula import Expression
from stepwise.terms import Block, Product, Terms, whole


@dataclass(frozen=True, eq=False)
class Rules:
    """The limits on a change of model.

    Attributes
    ----------
    kept
        Terms that must stay. A kept block may lie within a larger one.
    categorical
        The variables that are coded by levels.
    select_fixed, allow_no_intercept
        The options of `step_caic`.
    """

    kept: Terms
    categorical: frozenset[Expression]
    select_fixed: bool
    allow_no_intercept: bool

    def allow(self, old: Terms, new: Terms) -> bool:
        """Whether a change breaks no rule. What the model already lacked, it may go on lacking."""
        if any(self.lost(new)):
            return False
        gaps = set(self._gaps(new))
        return not gaps or gaps <= set(self._gaps(old))

    def lost(self, terms: Terms) -> Iterator[str]:
        """The kept terms that a model does not have."""
        fixed = set(map(frozenset, terms.fixed))
        yield from (":".join(map(str, t)) for t in self.kept.fixed if frozenset(t) not in fixed)
        yield from (str(smooth) for smooth in self.kept.smooths if smooth not in terms.smooths)
        for kept in self.kept.blocks:
            if not any(
                b.factor == kept.factor and b.products >= kept.products for b in terms.blocks
            ):
                yield str(kept.bar)

    def fixed_part(self, terms: Terms) -> frozenset[Product]:
        """The fixed terms, with those inside smooths. A factor is not inside the curves by it."""
        inside = {term for term in terms.fixed_products if not term <= self.categorical}
        return frozenset(map(frozenset, terms.fixed)) | inside

    def spans_intercept(self, block: Block) -> bool:
        """Whether a block has an intercept, or a factor whose levels add up to one."""
        return any(len(effect) <= 1 and effect <= self.categorical for effect in block.products)

    def _gaps(self, terms: Terms) -> Iterator[Hashable]:
        """The terms that marginality asks for and the model lacks."""
        fixed = self.fixed_part(terms)
        yield from (margin for term in fixed for margin in margins(term) if margin not in fixed)
        for factor, blocks in terms.by_factor().items():
            slopes = {whole(effect) for block in blocks for effect in block.effects if effect}
            yield from ((factor, m) for slope in slopes for m in margins(slope) if m not in slopes)
            if self.select_fixed:
                yield from slopes - fixed
            if not self.allow_no_intercept and not any(map(self.spans_intercept, blocks)):
                yield factor, "intercept"
        # Apart from its margin a factor is coded by all its levels, which contain that margin.
        for block in terms.blocks:
            for effect in block.products:
                for variable in effect & self.categorical:
                    if effect - {variable} not in block.products:
                        yield block.factor, effect, variable


def margins(term: Product) -> Iterator[Product]:
    """The main effects of an interaction, and its interactions of the next lower order."""
    if len(term) > 1:
        for variable in term:
            yield frozenset({variable})
            yield term - {variable}
