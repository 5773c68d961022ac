"""A table of models, as a DataFrame whose print keeps every number."""

from typing import Any

import pandas as pd

from lmm.fitted.report.layout import Section, as_text, section_of
from lmm.formula.side import SIDE_NAMES

_WORDS = ["formula", *SIDE_NAMES]


class ModelTable(pd.DataFrame):
    """It prints the formulas above the numbers. What is made from it, or stored, is plain."""

    def __repr__(self) -> str:
        if "formula" not in self.columns or self.index.nlevels > 1 or not self.columns.is_unique:
            return super().__repr__()
        return as_text(ranking_sections(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)


def ranking_sections(table: pd.DataFrame) -> list[Section]:
    """Each model's name and formulas, and then the other columns."""
    formula, *sides = words = [name for name in _WORDS if name in table.columns]
    lines = [
        ", ".join(
            [f"{name}: {row[formula]}", *(f"{x}={row[x]!r}" for x in row[sides].dropna().index)]
        )
        for name, row in table[words].iterrows()
    ]
    return [
        Section(lines),
        section_of(table.drop(columns=words).reset_index(allow_duplicates=True)),
    ]
