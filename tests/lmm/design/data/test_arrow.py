"""polars and Arrow data give the fit that pandas data give."""

import datetime as dt
import subprocess
import sys

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import mixedcaic as mc
from lmm.design.data.table import as_frame, read_labels

FORMULA = "Reaction ~ Days + (Days | Subject)"
SLEEP = mc.load_dataset("sleepstudy")
TABLES = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "dict": lambda frame: pl.from_pandas(frame).to_dict(),
}


@pytest.fixture(scope="module")
def model():
    return mc.fit_lmer(FORMULA, SLEEP)


@pytest.mark.parametrize("kind", TABLES)
def test_tables_serve_as_data_and_new_data(kind, model):
    assert mc.fit_lmer(FORMULA, TABLES[kind](SLEEP)).criterion == pytest.approx(model.criterion)
    np.testing.assert_allclose(model.predict(TABLES[kind](SLEEP[:3])), model.fitted[:3])


@pytest.mark.parametrize("column", [pl.Series, pa.array, lambda x: pa.chunked_array([x])])
def test_columns_are_matched_by_position(column):
    data, w, y = SLEEP[::-1], np.linspace(1, 2, 180), SLEEP["Reaction"].to_numpy()
    expected = mc.fit_lmer(FORMULA, data, weights=w, offset=w).refit(y)
    found = mc.fit_lmer(FORMULA, data, weights=column(w), offset=column(w)).refit(column(y))
    assert found.criterion == expected.criterion


def test_a_table_serves_as_a_new_response_with_two_columns():
    cbpp = mc.load_dataset("cbpp")
    model = mc.fit_glmer("cbind(incidence, size - incidence) ~ period", cbpp, family="binomial")
    counts = pl.DataFrame({"a": cbpp["incidence"], "b": cbpp["size"] - cbpp["incidence"]})
    assert model.refit(counts).criterion == pytest.approx(model.criterion)


@pytest.mark.parametrize("convert", [pl.DataFrame.lazy, pl.DataFrame.to_arrow])
@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (pl.Series(["low", None, "high"], dtype=pl.Enum(["low", "high"])), ("low", "high")),
        (pl.Series(["a", None, "b"], dtype=pl.Categorical), ("a", "b")),
        (pl.Series([2**53, None, 2**53 + 1]), (str(2**53), str(2**53 + 1))),
        (pl.Series([False, None, True]), ("FALSE", "TRUE")),
        (pl.Series(["a", None, "b"]), ("a", "b")),
        (pl.Series([dt.date(2020, 1, 2), None, dt.date(2021, 1, 1)]), ("2020-01-02", "2021-01-01")),
    ],
)
def test_levels_and_nulls_survive(column, levels, convert):
    table = pl.DataFrame({"f": column, "unused": [[1], [2, 3], None]})
    factor = read_labels(as_frame(convert(table))["f"])
    assert (factor.levels, factor.codes.tolist()) == (levels, [0, -1, 1])


def test_polars_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import polars as pl
from lmm.design.data.table import as_frame
f = pl.Series(["b", "a"], dtype=pl.Enum(["b", "a"]))
assert as_frame(pl.DataFrame({"f": f, "s": ["x", None], "n": [1, None]})).shape == (2, 3)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
