"""From the bytes of a text file to text whose lines end in a line feed."""

import codecs
import re

from lmm.errors import DataError, MixedCaicWarning, OptionError, notify
from mixedcaic.reading.options import Options

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DOS_END_OF_FILE = "\x1a"


def decode(content: bytes, options: Options) -> str:
    """The text of a file. One that is not Unicode is taken as Windows-1252, with a notice."""
    text = _decoded(content, options).lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"line {line} has a NUL character, so this is no format that can be read; if it "
            f"is text, name its encoding, such as {options.spell('encoding', 'utf-16-le')}"
        )
    return text


def _decoded(content: bytes, options: Options) -> str:
    encoding = options.encoding or _evident_encoding(content)
    if encoding:
        return _strictly(content, encoding, options)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        position = error.start
    lenient = content.decode("utf-8", "replace")
    if (len(lenient) - len(lenient.encode("ascii", "ignore"))) >= 2 * lenient.count("\ufffd"):
        return _strictly(content, "utf-8", options)  # damaged UTF-8, rather than a code page
    text = _strictly(content, "cp1252", options)
    if "\0" not in text:
        before = re.split(r'[\s,;"]', text[max(position - 20, 0) : position])[-1]
        after = re.split(r'[\s,;"]', text[position : position + 20])[0]
        notify(
            f"the file is not UTF-8 and was read as Windows-1252, so line "
            f"{len(content[: position + 1].splitlines())} has {before + after!r}; confirm this "
            f"with {options.spell('encoding', 'cp1252')}, or name another encoding",
            MixedCaicWarning,
        )
    return text


def _evident_encoding(content: bytes) -> str | None:
    """What a byte-order mark declares, or UTF-16 if every second byte is mostly zero."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2], content[1:2000:2]
    for encoding, high, low in ("utf-16-le", odd, even), ("utf-16-be", even, odd):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def _strictly(content: bytes, encoding: str, options: Options) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
        raise DataError(
            f"line {line} has the byte 0x{content[error.start]:02X}, which is not {encoding} text; "
            f"correct it, or name the encoding, such as {options.spell('encoding', 'cp1250')}"
        ) from None
    except (LookupError, TypeError, ValueError):
        raise OptionError(f"{encoding!r} is not a text encoding that Python knows") from None
