"""The sheets of an xls or ods workbook, by python-calamine."""

import io
from typing import Any

from mixedcaic.reading.formats import Format, library
from mixedcaic.reading.sheets import Place, Sheet


def load_with_calamine(content: bytes, kind: Format) -> list[Sheet]:
    """The worksheets. Calamine shows neither formulas nor hidden rows, and errors are empty."""
    calamine = library("python_calamine", kind)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    internal = calamine.SheetVisibleEnum.VeryHidden
    return [
        _load(book.get_sheet_by_name(about.name), about.visible == internal)
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _load(worksheet: Any, is_internal: bool) -> Sheet:
    sheet = Sheet(worksheet.name, is_internal)
    for line, values in enumerate(worksheet.to_python(skip_empty_area=False), start=1):
        for column, value in enumerate(values):
            if value != "":
                sheet.put(line, column, value)
    merged = worksheet.merged_cell_ranges or []
    sheet.merged = [Place(top + 1, left) for (top, left), (bottom, _) in merged if bottom > top]
    return sheet
