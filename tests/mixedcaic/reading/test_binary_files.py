"""Workbooks and Parquet files."""

import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lmm.errors import DataError
from mixedcaic.reading import read_table

ROWS = [["y", "ok", "g"], [1.234, True, "a"], [None, False, "b"], [2.5, True, "b"]]
FRAME = pd.DataFrame({"y": [1.234, np.nan, 2.5], "ok": [True, False, True], "g": [*"abb"]})


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


def test_a_table_may_sit_anywhere_on_the_only_sheet_in_use(workbook):
    rows = [["A title"], [], *([None, *row] for row in ROWS)]
    pd.testing.assert_frame_equal(read_table(workbook(data=rows)), FRAME)


def test_one_of_several_sheets_must_be_chosen(workbook):
    path = workbook(notes=[["about"]], data=ROWS)
    with pytest.raises(DataError, match="sheets 'notes', 'data'; choose one"):
        read_table(path)
    pd.testing.assert_frame_equal(read_table(path, columns=list(FRAME)), FRAME)
    for sheet in "data", 3:
        pd.testing.assert_frame_equal(read_table(path, sheet=sheet), FRAME)
    with pytest.raises(DataError, match="no sheet 'Data'"):
        read_table(path, sheet="Data")


@pytest.mark.parametrize("cell", ["oops", "#DIV/0!", "=A2*2"])
def test_a_cell_without_a_number_is_named(workbook, cell):
    with pytest.raises(DataError, match="line 5") as caught:
        read_table(workbook(data=[*ROWS, [cell, True, "c"]]))
    assert cell in str(caught.value)


def test_parquet_keeps_its_types(tmp_path):
    frame = FRAME.assign(f=pd.Categorical([*"xyx"], [*"yx"]), id=pd.array([2**53 + 1, None, 1]))
    frame.to_parquet(tmp_path / "data")
    pd.testing.assert_frame_equal(read_table(tmp_path / "data"), frame)
    assert read_table(tmp_path / "data", text="id", columns="id").iloc[0].item() == str(2**53 + 1)


def test_parquet_without_pyarrow_says_what_to_install(tmp_path, monkeypatch):
    FRAME.to_parquet(tmp_path / "data")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match="pip install pyarrow"):
        read_table(tmp_path / "data")
