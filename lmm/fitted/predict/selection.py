"""Which random effects a prediction or a simulation is conditional on: lme4's `re.form`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lmm.design import Design
from lmm.errors import OptionError
from lmm.formula import Bar, parse_formula
from lmm.formula.expression import title
from lmm.formula.structure import group_variables
from lmm.runtime.arrays import Bools

Selection = bool | str | Iterable[str] | None


def chosen_effects(design: Design, re_form: Selection) -> list[Bools]:
    """A mask over the effects of each term. A smooth without groups is always chosen."""
    parts = _parts(re_form, [design])
    masks = [np.full(len(t.names), parts is None or len(t.levels) == 1) for t in design.terms]
    for part in parts or ():
        if isinstance(part, Bar):
            _choose_bar(design, part, masks)
        else:
            for names, mask in zip(_names(design), masks, strict=True):
                mask |= part in names
    return masks


def _names(design: Design) -> list[list[str]]:
    """What chooses each term. For a smooth's, its grouping factor and its label do so too."""
    names = [[term.group] for term in design.terms]
    for smooth in design.smooths:
        factor = [] if smooth.grouping is None else [title(smooth.grouping.expression)]
        for t in smooth.terms:
            names[t][:0] = [*factor, smooth.label]
    return names


def share_out(designs: Sequence[Design], re_form: Selection) -> list[Selection]:
    """For each of several models, the part of `re_form` that it has. Some model must have each."""
    if (parts := _parts(re_form, designs)) is None:
        return [None] * len(designs)
    shares: list[list[str]] = [[] for _ in designs]
    for effect in (effect for part in parts for effect in _single_effects(part)):
        owners = [own for own, design in zip(shares, designs, strict=True) if _has(design, effect)]
        if not owners:
            raise OptionError(f"re_form asks for {effect}, but no model has that effect")
        for own in owners:
            own.append(effect)
    return [*shares]


def _parts(re_form: Selection, designs: Sequence[Design]) -> list[str | Bar] | None:
    """The grouping factors and the bar terms that are asked for, or None for everything."""
    if re_form is None or isinstance(re_form, bool | np.bool_):
        return None if re_form is None or re_form else []
    if not isinstance(re_form, Iterable):
        raise OptionError(f"re_form must be None, False, names or bar terms, not {re_form!r}")
    named = [pair for d in designs for pair in zip(d.terms, _names(d), strict=True)]
    parts: list[str | Bar] = []
    for part in [re_form] if isinstance(re_form, str) else re_form:
        if any(part in names for _, names in named):
            parts.append(part)
        else:
            parts += _bars(str(part), [names[0] for term, names in named if len(term.levels) > 1])
    return parts


def _single_effects(part: str | Bar) -> list[str]:
    if isinstance(part, str):
        return [part]
    bars = [Bar(part.group)] * part.intercept
    bars += [Bar(part.group, (term,), intercept=False) for term in part.terms]
    return [str(replace(bar, group=group)) for bar in bars for group in part.groups]


def _has(design: Design, effect: str) -> bool:
    try:
        chosen_effects(design, effect)
    except OptionError:
        return False
    return True


def _bars(text: str, groups: list[str]) -> tuple[Bar, ...]:
    right = text.strip().removeprefix("~").strip()
    if right in ("0", "NA"):
        return ()
    formula = parse_formula(f"response ~ {right}") if "|" in right else None
    if formula is None or formula.fixed:
        names = ", ".join(dict.fromkeys(groups)) or "it has none"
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
