"""The sheets of an xlsx workbook, by openpyxl.

Its public rows fill every gap with empty cells, and hide either a formula or its result. The
parser below them does neither, so it is used directly.
"""

import io
import re
import warnings
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from mixedcaic.reading.sheets import Place, Sheet

_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


class _Parser(WorkSheetParser):  # type: ignore[misc]
    """Gives each cell with both its stored result and its formula."""

    def parse_cell(self, element: Any) -> Any:
        cell, formula = super().parse_cell(element), element.find(FORMULA_TAG)
        cell["formula"] = None if formula is None else f"={formula.text or '...'}"
        if formula is not None and element.get("t") == "str":
            cell["value"] = cell["value"] or ""  # a result, though an empty one
        cell["is_zero"] = formula is not None and element.findtext("{*}v") == "0"
        return cell


def load_xlsx(content: bytes) -> list[Sheet]:
    """The worksheets, at a cost that does not depend on how far their cells lie apart."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, not values
        reader = ExcelReader(io.BytesIO(content), read_only=True, keep_links=False)
        reader.read()
        # openpyxl reports this flag as set where the file does not have it.
        is_stale = bool(_RECALCULATE.search(reader.archive.read(reader.parser.workbook_part_name)))
        return [_load(worksheet, is_stale) for worksheet in reader.wb.worksheets]


def _load(worksheet: Any, is_stale: bool) -> Sheet:
    book, sheet = worksheet.parent, Sheet(worksheet.title, worksheet.sheet_state == "veryHidden")
    formulas = []
    with worksheet._get_source() as source:
        parser = _Parser(
            source,
            worksheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for line, cells in parser.parse():
            if parser.row_dimensions.pop(str(line), {}).get("hidden") in ("1", "true"):
                sheet.hidden_lines.add(line)
            for cell in cells:
                sheet.put(line, cell["column"] - 1, cell["value"])
                if cell["formula"]:
                    formulas.append(cell)
    for cell in _uncomputed(formulas, is_stale):
        place = Place(cell["row"], cell["column"] - 1)
        sheet.uncomputed[place] = cell["formula"]
        sheet.put(*place, 0)  # holds the cell's place in the table
    merged = parser.merged_cells.mergeCell if parser.merged_cells else []
    sheet.merged = [Place(x.min_row, x.min_col - 1) for x in merged if x.max_row > x.min_row]
    return sheet


def _uncomputed(formulas: list[Any], is_stale: bool) -> list[Any]:
    """Those with no result, or with the 0 that some writers store as they ask for a recalculation.

    Such a 0 is believed only if another formula in its column has another result.
    """
    computed = {x["column"] for x in formulas if x["value"] is not None and not x["is_zero"]}
    return [x for x in formulas if x["value"] is None or (is_stale and x["column"] not in computed)]
