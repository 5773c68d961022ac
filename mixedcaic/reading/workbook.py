"""The cells of an xlsx workbook, by openpyxl."""

import io
import warnings
from typing import Any

from lmm.design.data.labels import label, listing
from lmm.errors import DataError
from mixedcaic.reading.layout import SAMPLE, Grid, Row, cut, is_blank, tidy
from mixedcaic.reading.options import Options

_Sheet = list[tuple[Any, ...]]


def read_workbook(content: bytes, options: Options) -> Grid:
    """The grid of the sheet that was asked for, or of the only one that can be meant."""
    sheets = _load(content, computed=False)
    title = _choose(sheets, options)
    sheet = sheets[title]
    if any(isinstance(cell, str) and cell.startswith("=") for row in sheet for cell in row):
        sheet = _with_results(sheet, _load(content, computed=True)[title])
    width = max(map(len, sheet), default=0)
    rows = [
        Row(line, [*map(_text, cells), *[""] * (width - len(cells))])
        for line, cells in enumerate(sheet, start=1)
    ]
    return cut([row for row in rows if not is_blank(row.cells)], None, options)


def _load(content: bytes, *, computed: bool) -> dict[str, _Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record too few rows
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}
    except Exception as error:  # a damaged archive fails in many libraries' own ways
        raise DataError(
            f"this is a zip archive, but not an xlsx workbook that can be read ({error}); unpack "
            "it, or save it as xlsx or CSV"
        ) from None


def _choose(sheets: dict[str, _Sheet], options: Options) -> str:
    titles = list(sheets)
    if options.sheet is not None:
        known = {str(n): title for n, title in enumerate(titles, start=1)}
        if isinstance(options.sheet, str):
            known |= {title: title for title in titles}
        if str(options.sheet) not in known:
            raise DataError(f"there is no sheet {options.sheet!r}; there are {listing(titles, 10)}")
        return known[str(options.sheet)]
    used = [t for t in titles if any(cell is not None for row in sheets[t] for cell in row)]
    if not used:
        raise DataError("the workbook is empty")
    needed = set(options.columns or ()) - set(options.optional)
    if len(fitting := [title for title in used if needed <= _texts(sheets[title])]) == 1:
        return fitting[0]
    if len(used) > 1:
        raise DataError(
            f"the workbook has the sheets {listing(used, 10)}; choose one, as in "
            f"{options.spell('sheet', used[0])}"
        )
    return used[0]


def _texts(sheet: _Sheet) -> set[str]:
    """The cells that could be the names of columns."""
    return {tidy(_text(cell)) for row in sheet[:SAMPLE] for cell in row}


def _with_results(sheet: _Sheet, results: _Sheet) -> _Sheet:
    """The sheet with each formula's stored result, unless none was ever computed."""
    formulas = [
        (line, cell, value)
        for line, (cells, values) in enumerate(zip(sheet, results, strict=True), start=1)
        for cell, value in zip(cells, values, strict=True)
        if value != cell
    ]
    if formulas and all(value is None for _, _, value in formulas):
        line, formula, _ = formulas[0]
        raise DataError(
            f"line {line} has the formula {formula!r} without its result; open the workbook in a "
            "spreadsheet program and save it again"
        )
    return results


def _text(cell: Any) -> str:
    """A cell as a text file would have it, so that one set of rules serves both."""
    if isinstance(cell, float) and not cell.is_integer():
        return repr(cell)
    return "" if cell is None else label(cell)
