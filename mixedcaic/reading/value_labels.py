"""Codes with value labels, as SPSS and Stata have them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from lmm.design.data.labels import label, listing
from lmm.errors import MixedCaicWarning, notify
from mixedcaic.reading.options import Options


def with_labels(codes: "pd.Series[Any]", labels: Mapping[Any, str], options: Options) -> Any:
    """A factor in the order of the codes, if each has a label. A measurement may have a few."""
    name, used = str(codes.name), sorted(codes.dropna().unique().tolist())
    known = [code for code in used if code in labels]
    if not known or name in options.numbers or not options.wants(name):
        return codes
    if len(known) < len(used) and name not in options.text:
        shown = listing([f"{label(code)} = {labels[code]}" for code in known], 3)
        confirm = options.spell("text" if isinstance(used[0], str) else "numbers", name)
        notify(
            f"column {name!r} has labels for only some values ({shown}), so it keeps its codes; "
            f"declare any that mean no answer as missing in the file, or confirm with {confirm}",
            MixedCaicWarning,
        )
        return codes
    texts = [labels.get(code, label(code)) for code in used]
    counts = Counter(texts)
    levels = [
        text if counts[text] == 1 else f"{text} ({label(code)})"
        for code, text in zip(used, texts, strict=True)
    ]
    return pd.Categorical(codes, categories=used).rename_categories(
        dict(zip(used, levels, strict=True))
    )
