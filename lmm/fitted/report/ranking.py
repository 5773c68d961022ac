"""A table of models, as a DataFrame whose print keeps every number."""

from typing import Any

import pandas as pd

from lmm.fitted.report.layout import as_text, section_of
from lmm.formula.side import SideFormulas

_WORDS = ["formula", *SideFormulas().texts()]


class ModelTable(pd.DataFrame):
    """It prints the formulas above the numbers. What is made from it, or stored, is plain."""

    def __repr__(self) -> str:
        words = [name for name in _WORDS if name in self.columns]
        if "formula" not in words or self.index.nlevels > 1 or not self.columns.is_unique:
            return super().__repr__()
        lines = [
            f"{name}: "
            + ", ".join(
                [f"{row['formula']}", *(f"{x}={row[x]!r}" for x in words[1:] if pd.notna(row[x]))]
            )
            for name, row in self[words].iterrows()
        ]
        numbers = self.drop(columns=words).reset_index(allow_duplicates=True)
        return "\n".join([*lines, "", as_text([section_of(numbers)])])

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)
