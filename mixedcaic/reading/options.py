"""What the caller says about a file, and how a message tells them to say more."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from lmm.errors import OptionError
from lmm.runtime.options import check_choice, check_count

MISSING = ("NA", ".")
WHITESPACE = " "
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "whitespace": WHITESPACE}


@dataclass(frozen=True)
class Options:
    """The options of `read_table`, and three that only the command line sets.

    Attributes
    ----------
    groups
        The columns that serve only as grouping factors.
    optional
        Those of `columns` that the file need not have.
    command_line
        Whether messages name options as flags, and rows are indexed by their line in the file.
    """

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: int | None = None
    skip: frozenset[int] = frozenset()
    missing: tuple[str, ...] = MISSING
    text: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()
    columns: tuple[str, ...] | None = None
    groups: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    command_line: bool = False

    def __post_init__(self) -> None:
        sep = self.separator
        if sep is not None and (len(sep) != 1 or sep in '"\r\n\0'):
            raise OptionError(f"sep must be one character, 'tab' or 'whitespace', not {self.sep!r}")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ".,")
        if self.header is not None and self.header is not False:
            check_count("header", self.header, 1)
        if self.header in self.skip:
            raise OptionError(f"line {self.header} cannot be both the header and skipped")
        if self.sheet is not None and not isinstance(self.sheet, str):
            check_count("sheet", self.sheet, 1)
        if both := sorted({*self.text} & {*self.numbers}):
            raise OptionError(f"column {both[0]!r} cannot be read both as text and as numbers")
        if both := sorted({*self.dates} & {*self.text, *self.numbers}):
            raise OptionError(f"column {both[0]!r} cannot be read both as dates and otherwise")

    @property
    def separator(self) -> str | None:
        """The character that `sep` stands for."""
        return None if self.sep is None else _SEPARATOR_NAMES.get(str(self.sep), str(self.sep))

    def wants(self, name: str) -> bool:
        """Whether the column with this name is to be read."""
        return self.columns is None or name in self.columns

    def spell(self, option: str, value: str | int) -> str:
        """An option with a value, as the caller would write it."""
        if not self.command_line:
            return f"{option}={value!r}"
        if value is False:
            return f"--no-{option}"
        joint = "=" if str(value).startswith("-") else " "
        return f"--{option}{joint}{shlex.quote(str(value))}"

    def extended(self, option: str, *values: str | int) -> str:
        """An option that takes several values, with these beside the ones that it has."""
        present = sorted(self.skip) if option == "skip" else getattr(self, option)
        every = list(dict.fromkeys([*present, *values]))
        if self.command_line or len(every) == 1:
            return " ".join(self.spell(option, value) for value in every)
        return f"{option}={every!r}"


def as_lines(value: int | Iterable[int]) -> frozenset[int]:
    """The number of one line to skip, or those of several."""
    lines = list(value) if isinstance(value, Iterable) else [value]
    for line in lines:
        check_count("skip", line, 1)
    return frozenset(map(int, lines))


def as_texts(option: str, value: str | Iterable[str]) -> tuple[str, ...]:
    """One string or several, as a tuple."""
    texts = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(text, str) for text in texts):
        raise OptionError(f"{option} must be a string or a list of strings, not {value!r}")
    return texts
