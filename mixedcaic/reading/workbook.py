"""Choose a workbook's sheet, and check that its grid is what a person would see."""

from dataclasses import replace
from itertools import islice

from openpyxl.utils import get_column_letter

from lmm.design.data.labels import listing
from lmm.errors import DataError, MixedCaicWarning, notify
from mixedcaic.reading.calamine import load_with_calamine
from mixedcaic.reading.formats import Format, reporting_damage
from mixedcaic.reading.layout import SAMPLE, Grid, Row, cut, tidy
from mixedcaic.reading.limits import BYTES_AS_NUMBER, check_cells
from mixedcaic.reading.options import Options
from mixedcaic.reading.sheets import Place, Sheet
from mixedcaic.reading.xlsx import load_xlsx


def read_workbook(content: bytes, kind: Format, options: Options) -> Grid:
    """The grid of the sheet that was asked for, or of the only one that can be meant."""
    with reporting_damage(kind):
        sheets = load_xlsx(content) if kind is Format.XLSX else load_with_calamine(content, kind)
    sheet = _choose(sheets, options)
    # The first column stays even if it is empty, because only it can hold row names.
    columns = sorted({0}.union(*sheet.rows.values()))
    check_cells(len(sheet.rows) * len(columns), 2 * BYTES_AS_NUMBER)  # in rows, and in columns
    rows = [
        Row(line, [cells.get(j, "") for j in columns])
        for line, cells in sorted(sheet.rows.items())
        if line not in options.skip
    ]
    grid = replace(cut(rows, None, options), positions=columns)
    _check_appearance(sheet, grid, options)
    return grid


def _choose(sheets: list[Sheet], options: Options) -> Sheet:
    if options.sheet is not None:
        return _named(sheets, options.sheet)
    filled = [sheet for sheet in sheets if sheet.rows]
    if not (used := [sheet for sheet in filled if not sheet.is_internal] or filled):
        raise DataError("the workbook is empty")
    needed = set(options.columns or ()) - set(options.optional)
    if len(fitting := [sheet for sheet in used if needed <= _texts(sheet)]) == 1:
        return fitting[0]
    if len(used) > 1:
        raise DataError(
            f"the workbook has the sheets {listing([sheet.title for sheet in used], 10)}; choose "
            f"one, as in {options.spell('sheet', used[0].title)}"
        )
    return used[0]


def _named(sheets: list[Sheet], name: str | int) -> Sheet:
    known = {str(n): sheet for n, sheet in enumerate(sheets, start=1)}
    if isinstance(name, str):
        known |= {sheet.title: sheet for sheet in sheets}
    if str(name) not in known:
        titles = [sheet.title for sheet in sheets]
        raise DataError(f"there is no sheet {name!r}; there are {listing(titles, 10)}")
    return known[str(name)]


def _texts(sheet: Sheet) -> set[str]:
    """The cells that could be the names of columns."""
    return {tidy(cell) for row in islice(sheet.rows.values(), SAMPLE) for cell in row.values()}


def _check_appearance(sheet: Sheet, grid: Grid, options: Options) -> None:
    """Speak up where the cells that are read differ from those on the screen."""
    lines = set(grid.lines.tolist())
    names = zip(grid.positions, map(tidy, grid.header.cells), strict=True)
    wanted = {j for j, name in names if options.wants(name or f"V{j + 1}")}

    def is_read(place: Place) -> bool:
        return place.line in lines and place.column in wanted

    if uncomputed := [x for x in sheet.uncomputed if is_read(x) or x.line == grid.header.line]:
        first = uncomputed[0]
        raise DataError(
            f"line {first.line} has the formula {sheet.uncomputed[first]!r} without its result "
            f"(cells {_addresses(uncomputed)}); open the workbook in a spreadsheet program, "
            "recalculate it and save it again"
        )
    if merged := list(filter(is_read, sheet.merged)):
        notify(
            f"the cells {_addresses(merged)} are merged with those below, which were read as "
            "missing; unmerge them, and repeat the value in each row",
            MixedCaicWarning,
        )
    if hidden := sorted(sheet.hidden_lines & lines):
        notify(
            f"rows that are hidden or filtered out were read with the others (line "
            f"{listing(hidden)}); show them, or leave them out, as in "
            f"{options.extended('skip', hidden[0])}",
            MixedCaicWarning,
        )


def _addresses(places: list[Place]) -> str:
    return listing([f"{get_column_letter(column + 1)}{line}" for line, column in places])
