"""scikit-learn's X, y and sample_weight as a formula and its data. Rows are matched by position."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from lmm.design.data.labels import listing
from lmm.design.data.table import as_frame, find_column
from lmm.design.variables.missing import where
from lmm.errors import DataError, DroppedRowsWarning, FormulaError, collected, notify
from lmm.formula import Name, parse_formula
from lmm.formula.expression import without_parentheses
from lmm.formula.side import SideFormulas
from lmm.runtime.arrays import Floats

_NO_GAPS = "an estimator drops no rows, so remove them from X and y, or impute them in a pipeline"


def read_features(X: Any) -> pd.DataFrame:
    """A copy of X, which must name its columns."""
    try:
        frame = as_frame(X)
    except TypeError:
        frame = None
    if frame is None or not any(isinstance(name, str) for name in frame.columns):
        raise DataError(
            "X must be a data frame with named columns, since the formula finds its variables and "
            f"groups by name, and this {type(X).__name__} has none; in a pipeline, call "
            "set_output(transform='pandas')"
        )
    return frame


def read_target(y: Any, frame: pd.DataFrame) -> Any:
    """y as an array with a value for each row."""
    if y is None:
        raise DataError("fit needs y: the response is never taken from X")
    values = column_or_1d(y, warn=True)
    if len(values) != len(frame):
        raise DataError(f"y has {len(values):,} values but X has {len(frame):,} rows")
    if (missing := pd.isna(values)).any():
        raise DataError(f"y is missing {where(missing, frame.index)}; remove those rows")
    return values


def read_weights(sample_weight: Any) -> Any:
    """Without any index, by which a fit would match them."""
    return None if sample_weight is None else np.asarray(sample_weight)


def with_response(
    formula: str, side: SideFormulas, offset: str | None, frame: pd.DataFrame, y: Floats
) -> tuple[str, pd.DataFrame]:
    """The formula with a left side, and the data with y under that name, whatever X had there."""
    if not isinstance(offset, str | None):
        raise TypeError("offset must name a column of X, so that it is split along with the rows")
    if isinstance(formula, str) and formula.lstrip().startswith("~"):
        name = "y"
        while name in frame.columns or name in formula:
            name += "_"
        formula = f"{name} {formula.lstrip()}"
    parsed = parse_formula(formula)
    if not isinstance(response := without_parentheses(parsed.response), Name):
        raise FormulaError(
            f"the left side of an estimator's formula only gives y a name, and cannot be {response}"
            ", since predictions are scored against y itself. For a transform, use scikit-learn's "
            "TransformedTargetRegressor; for successes in trials, give MixedRegressor their shares "
            "as y and the trials as sample_weight"
        )
    features = [*parsed.predictors, *side.columns, *([offset] if offset else [])]
    if response.name in features:
        raise FormulaError(
            f"the response {response} is also used to predict itself, so every score would be too "
            "good; give that column of X or the left side another name"
        )
    refuse_missing(frame, features)
    data = frame.loc[:, frame.columns != response.name].copy()
    data[response.name] = y
    return formula, data


def refuse_missing(frame: pd.DataFrame, names: Iterable[str]) -> None:
    """Name the columns among these that have gaps."""
    gaps = {x: find_column(frame, x).isna().to_numpy() for x in names if x in frame.columns}
    if faulty := [name for name, missing in gaps.items() if missing.any()]:
        rows = np.logical_or.reduce([gaps[name] for name in faulty])
        raise DataError(f"X lacks {listing(faulty, 10)} {where(rows, frame.index)}; {_NO_GAPS}")


@contextmanager
def keeping_all_rows() -> Iterator[None]:
    """Make an error of the notice that rows were lost, as they are where log(x) is undefined."""
    with collected() as notices:
        yield
    for notice in notices:
        if isinstance(notice, DroppedRowsWarning):
            raise DataError(f"{str(notice).partition(': ')[2]}; {_NO_GAPS}")
    for notice in notices:
        notify(str(notice), type(notice))
