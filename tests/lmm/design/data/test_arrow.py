"""polars and Arrow data give the fit that pandas data give."""

import datetime as dt
import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mixedcaic as mc
from lmm.design.data.table import Snapshot, as_frame, read_labels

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


def as_parquet_gives_it(frame):
    file = io.BytesIO()
    frame.to_parquet(file)
    return mc.read_table(io.BytesIO(file.getvalue()))


def in_arrow_columns(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


ROUTES = {
    "pandas": lambda frame: frame,
    "categories": lambda frame: frame.astype({"id": "category"}),
    "polars": lambda frame: pl.from_arrow(pa.Table.from_pandas(frame)),
    "arrow": pa.Table.from_pandas,
    "arrow columns": lambda frame: in_arrow_columns(pa.Table.from_pandas(frame)),
    "parquet": as_parquet_gives_it,
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("first", ["1000000000000000000", "1" + "0" * 30, "0." + "1" * 20])
def test_decimal_ids_keep_every_digit(model, route, first):
    ids = [first[:-2] + f"{code + 11}" for code in SLEEP.Subject.cat.codes]
    data = ROUTES[route](SLEEP.assign(id=list(map(Decimal, ids))))
    fit = mc.fit_lmer("Reaction ~ Days + (Days | id)", data)
    assert [Decimal(label) for label in fit.ranef["id"].index] == sorted(set(map(Decimal, ids)))
    assert fit.criterion == pytest.approx(model.criterion)
    assert np.allclose(fit.predict(data), model.fitted)


def test_a_decimal_that_a_float_holds_has_that_floats_label():
    column = pd.Series([Decimal("308.00"), Decimal("0.10"), Decimal("1e20")])
    assert read_labels(column).levels == ("0.1", "308", "1e+20")


@pytest.mark.parametrize("wrap", [pl.from_arrow, lambda table: table, in_arrow_columns])
@pytest.mark.parametrize(
    "kind",
    [pa.timestamp("ns"), pa.timestamp("ns", "Europe/Berlin"), pa.duration("ns"), pa.time64("ns")],
    ids=str,
)
def test_times_that_differ_in_nanoseconds_stay_apart(kind, wrap):
    ticks = pa.array([10**12 + 2, 10**12, None, 10**12 + 1, 10**12], pa.int64())
    frame = as_frame(wrap(pa.table({"at": ticks.cast(kind)})))
    assert Snapshot(frame).labels("at").codes.tolist() == [2, 0, -1, 1, 0]


@pytest.mark.parametrize("ordered", [False, True])
def test_a_dictionary_inside_a_pandas_frame_keeps_its_order(ordered):
    phase = pd.cut(SLEEP.Days, 3, labels=["start", "middle", "end"], ordered=ordered)
    data = SLEEP.assign(phase=phase.cat.reorder_categories(["start", "middle", "end"]))
    formula, wrapped = (
        "Reaction ~ phase + (1 | Subject)",
        in_arrow_columns(pa.Table.from_pandas(data)),
    )
    assert isinstance(wrapped.phase.dtype, pd.ArrowDtype)
    pd.testing.assert_series_equal(
        mc.fit_lmer(formula, wrapped).fixef, mc.fit_lmer(formula, data).fixef
    )
