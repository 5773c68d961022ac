"""Which random effects a prediction or a simulation is conditional on: lme4's `re.form`."""

from collections.abc import Iterable

import numpy as np

from lmm.arrays import Bools
from lmm.design import Design
from lmm.errors import OptionError
from lmm.formula import Bar, parse_formula
from lmm.formula.structure import group_variables

Selection = bool | str | Iterable[str] | None


def chosen_effects(design: Design, re_form: Selection) -> list[Bools]:
    """A mask over the effects of each term. A smooth is always chosen."""
    everything = re_form is None or re_form is True
    masks = [np.full(len(term.names), everything or term.isotropic) for term in design.terms]
    if re_form is None or isinstance(re_form, bool):
        return masks
    if not isinstance(re_form, Iterable):
        raise OptionError(f"re_form must be None, False, names or bar terms, not {re_form!r}")
    groups = [term.group for term in design.terms]
    for part in [re_form] if isinstance(re_form, str) else re_form:
        if part in groups:
            masks = [mask | (group == part) for mask, group in zip(masks, groups, strict=True)]
        else:
            for bar in _bars(str(part), groups):
                _choose_bar(design, bar, masks)
    return masks


def _bars(text: str, groups: list[str]) -> tuple[Bar, ...]:
    right = text.strip().removeprefix("~").strip()
    if right in ("0", "NA"):
        return ()
    formula = parse_formula(f"response ~ {right}") if "|" in right else None
    if formula is None or formula.fixed:
        names = ", ".join(dict.fromkeys(groups))
        raise OptionError(
            f"re_form must name grouping factors of the model ({names}), "
            f"give bar terms such as '(1|g)', or be '~0' for none; not {text!r}"
        )
    return formula.bars


def _choose_bar(design: Design, bar: Bar, masks: list[Bools]) -> None:
    wanted = {frozenset(term) for term in [*bar.terms, *[()] * bar.intercept]}
    for group in bar.groups:
        found = set()
        for term, recipe, mask in zip(design.terms, design.coding.terms, masks, strict=False):
            if not term.isotropic and {*recipe.grouping.variables} == {*group_variables(group)}:
                effects = [frozenset(part.variable for part in parts) for parts in recipe.columns]
                mask |= [effect in wanted for effect in effects]
                found.update(effects)
        if wanted - found:
            raise OptionError(f"re_form asks for {bar}, but the model does not have those effects")
