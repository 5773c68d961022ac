"""A workbook is read as a person sees it, or the difference is named."""

import io
import re
import tracemalloc
import zipfile

import openpyxl
import pytest

from lmm.errors import DataError, MixedCaicWarning
from mixedcaic.reading import read_table


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in ["g", "y"], ["a", 1.5], ["b", 2.5], ["c", 3.5]:
        book.active.append(row)
    return book


def read(book, cells=(), **options):
    """Read a workbook with the XML of some cells replaced, as openpyxl cannot write results."""
    saved, edited = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode()
            for address, rest in dict(cells).items():
                xml = re.sub(f'<c r="{address}".*?</c>', f'<c r="{address}" {rest}</c>', xml)
            target.writestr(name, xml)
    return read_table(io.BytesIO(edited.getvalue()), **options)


def test_formulas_give_their_results(book):
    frame = read(
        book,
        {
            "A2": 't="str"><f t="array" ref="A2:A3">LOWER(D2:D3)</f><v>x</v>',
            "B2": 't="str"><f>""</f><v></v>',
            "B3": "><f>1-1</f><v>0</v>",
        },
    )
    assert frame["g"].tolist() == ["x", "b", "c"]
    assert frame["y"].fillna(-1).tolist() == [-1, 0, 3.5]


@pytest.mark.parametrize("result", ["", "<v>0</v>"])
def test_formulas_that_were_never_computed_are_named(book, result):
    cells = dict.fromkeys(["B2", "B4"], f"><f>2*3</f>{result}")
    with pytest.raises(DataError, match="cells 'B2', 'B4'"):
        read(book, cells)
    assert len(read(book, cells, columns="g")) == 3


def test_a_name_that_was_never_computed_is_an_error(book):
    with pytest.raises(DataError, match="cells 'B1'"):
        read(book, {"B1": "><f>LOWER(D1)</f>"})


def test_a_zero_is_believed_unless_a_recalculation_is_asked_for(book):
    book.calculation.fullCalcOnLoad = False
    assert read(book, {"B2": "><f>1-1</f><v>0</v>"})["y"][0] == 0


def test_an_error_among_labels_is_missing(book):
    book.active["A3"] = "#REF!"
    with pytest.warns(MixedCaicWarning, match="'#REF!' on line 3, an error"):
        assert read(book)["g"].isna().tolist() == [False, True, False]


def test_an_escaped_carriage_return_is_padding(book):
    book.active["A3"] = "a_x000D_\n"
    assert read(book)["g"].tolist() == ["a", "a", "c"]


def test_hidden_rows_are_noticed(book):
    book.active.row_dimensions[3].hidden = True
    with pytest.warns(MixedCaicWarning, match="hidden.*skip=3"):
        assert len(read(book)) == 3
    assert read(book, skip=3)["g"].tolist() == ["a", "c"]


def test_merged_labels_are_noticed(book):
    book.active.merge_cells("A2:A3")
    with pytest.warns(MixedCaicWarning, match="'A2' are merged"):
        read(book)


def test_a_very_hidden_sheet_is_no_second_sheet(book):
    sheet = book.copy_worksheet(book.active)
    sheet.sheet_state = "veryHidden"
    assert len(read(book)) == 3


def test_cells_at_the_edge_cost_no_more_than_others(book):
    book.active["XFD1048576"].number_format = "0.0"
    book.active["XFD2"] = "far"
    tracemalloc.start()
    try:
        frame = read(book)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert list(frame) == ["g", "y", "V16384"]
    assert peak < 2e7
