"""Text files: each is read as the clean one is, or refused with the line and the cure."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmm.errors import DataError, MixedCaicError, MixedCaicWarning, OptionError
from mixedcaic.reading import delimited, read_table

ROWS = "1.5,1,Zoë\n-2.25,2,b\nNA,3,b\n4.0,4,c\n"
SHORT = pd.DataFrame({"y": [1.5, -2.25, np.nan, 4], "x": [1, 2, 3, 4], "g": ["Zoë", *"bbc"]})


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(content), **options)


def each_line(change):
    return lambda text: "".join(change(j, x) + "\n" for j, x in enumerate(text.splitlines()))


def quoted(line):
    return '"' + line.replace(",", '","') + '"'


def german(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": str,
    "tabs": lambda t: t.replace(",", "\t"),
    "bars": lambda t: t.replace(",", "|"),
    "spaces": each_line(lambda _, line: "  " + line.replace(",", "   ") + " "),
    "spaces and decimal commas": lambda t: t.replace(",", " ").replace(".", ","),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": german,
    "quoted decimal commas": each_line(lambda _, line: quoted(line).replace(".", ",")),
    "declared separator": lambda t: "sep=;\n" + german(t),
    "utf-8 with a mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "decomposed accents": lambda t: t.replace("ë", "e\u0308"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "blank rows": lambda t: "\n" + t.replace("c\n", "c\n\n,,\n"),
    "title": lambda t: "A study\n\n" + t,
    "title with a comma": lambda t: "Sleep study, 2003\n" + t,
    "title with three words": lambda t: "The sleep study\n" + t,
    "title from a spreadsheet": lambda t: "A study;;\nExported;2024;\n;;\n" + german(t),
    "comment": lambda t: "# made by a, b, c\n" + t,
    "padding": lambda t: t.replace(",", " , ").replace("\n", "\u00a0\n"),
    "trailing separators": lambda t: t.replace("\n", ",\n"),
    "row names of write.csv": each_line(lambda j, line: f'"{j or ""}",{line}'),
    "row names of write.table": each_line(
        lambda j, line: (f'"{j}" ' if j else "") + line.replace(",", " ")
    ),
    "empty for missing": lambda t: t.replace("NA", ""),
    "point for missing": lambda t: t.replace("NA", "."),
    "typeset minus": lambda t: t.replace("-", "\u2212"),
}


@pytest.mark.parametrize("repeats", [1, 200], ids=["short", "long"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_frame(form, repeats):
    frame = read(FORMS[form]("y,x,g\n" + ROWS * repeats))
    expected = pd.concat([SHORT] * repeats, ignore_index=True)
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def test_a_code_page_is_never_guessed_silently():
    content = ("y,x,g\n" + ROWS).encode("cp1252")
    with pytest.warns(MixedCaicWarning, match="Windows-1252, so line 2 has 'Zoë'"):
        pd.testing.assert_frame_equal(read(content), SHORT)
    assert read("g,x\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["g"][0] == "Łódź"


@pytest.mark.parametrize("repeats", [1, 200], ids=["short", "long"])
@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("oops,5,c", "column 'y' has 'oops' on line {}, which is not a number"),
        ("1.5,5o,c", "column 'x' has '5o' on line {}"),
        ("1.5,TRUE,c", "column 'x' has 'TRUE' on line {}"),
        ('"1,5",5,c', "'1,5' on line {}, which does not have the decimal mark"),
        ("1.5,5", "line {}, which starts with '1.5', has 2 cells"),
        ("1.5,5,c,d", "line {}, which starts with '1.5', has 4 cells"),
        ('1.5,5,"c\n2.5,6,d', "line {} has a quote that is not closed"),
        ('1.5,5,"\n2.5,6,"', "line {} has a quote that is not closed"),
        ("9.5,10,Total", "line {}, has 'Total'"),
        ("y,x,g", "column 'y' has 'y' on line {}"),
    ],
)
def test_a_bad_row_is_named(last, message, repeats):
    with pytest.raises(DataError, match=message.format(4 * repeats + 2)):
        read(f"y,x,g\n{ROWS * repeats}{last}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("y,x\n", "no rows"),
        ("1,2\n3,4\n", "line 1 has numbers where the names"),
        ("a,1.5\nb,2.5\n", "line 1 has numbers where the names"),
        (",y\na,1\nb,2\n", "line 2 has numbers where the names"),
        ("Größe,x\n1,".encode() + b"\xe9\n", "line 2 has the byte 0xE9"),
        ("y,x,y\n1,2,3\n", "columns 1 and 3 are both named 'y'"),
        ("y;x\n1.234;1\n2.345;2\n", "'1.234' on line 2, which may mark decimals or thousands"),
        ("y\tx\n987\t1\n1,234\t2\n", "'1,234' on line 3, which may mark"),
        ("y,x\n249,5,1\n233,7,2\n", "not row names"),
        ("y,x\n5%,1\n6%,2\n", "'5%' on line 2, which is not a plain number"),
        (b"y,x\n\x81,1\n", "line 2 has the byte 0x81"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    ],
)
def test_a_doubtful_file_is_refused(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_the_decimal_mark_comes_from_the_option_or_from_other_cells():
    assert read("y;x\n1.234;1\n", decimal=",")["y"][0] == 1234
    assert read("y;x\n1.234;1\n", decimal=".")["y"][0] == 1.234
    assert read("y;x\n1.234;0,5\n")["y"][0] == 1234
    assert read("y;x\n1.234,5;1\n2 000;1\n")["y"].tolist() == [1234.5, 2000]
    assert read("y,x\n1.234,1\n")["y"][0] == 1.234
    with pytest.warns(MixedCaicWarning, match="read as decimals"):
        assert read("y x\n1.234 1\n")["y"][0] == 1.234


@pytest.mark.parametrize("repeats", [1, 600], ids=["short", "long"])
def test_ids_keep_their_identity(repeats):
    def ids(*last):
        return read("x,id\n" + "0.5,1\n" * repeats + "".join(f"1,{x}\n" for x in last))["id"]

    assert ids("3a", "3a").iloc[-1] == "3a"
    assert ids(2**53, 2**53 + 1, "NA").iloc[-2] == 2**53 + 1
    for spelled in "007", str(2**64 + 1):
        with pytest.warns(MixedCaicWarning, match="read as text"):
            assert ids(spelled).iloc[-1] == spelled


@pytest.mark.parametrize(
    "twin", ["St John’s", "st john's", "St  John's", "St John's.", "Ｓt John's"]
)
def test_a_label_typed_in_two_ways_is_noticed(twin):
    with pytest.warns(MixedCaicWarning, match="on line 3 and also"):
        assert read(f"g,x\nSt John's,1\n{twin},2\n")["g"].nunique() == 2


def test_options_settle_what_a_column_is():
    content = "Notes\nid,month,y,note\n1,01,-999,1\n2,02,5,2\n3a,03,6,oops\n"
    frame = read(
        content, header=2, text="id", numbers="month", missing="-999", columns=["id", "month", "y"]
    )
    expected = pd.DataFrame({"id": ["1", "2", "3a"], "month": [1, 2, 3], "y": [np.nan, 5, 6]})
    pd.testing.assert_frame_equal(frame, expected)
    with pytest.raises(DataError, match="did you mean 'month'"):
        read(content, text="Month")


def test_booleans_row_names_and_cells_that_span_lines():
    frame = read('a,b,note\nMazda,TRUE,NA,"one\ntwo"\nFiat,FALSE,TRUE,F\n')
    assert frame.index.tolist() == ["Mazda", "Fiat"]
    assert frame["a"].dtype == bool
    assert frame["b"].tolist() == [pd.NA, True]
    assert frame["note"].tolist() == ["one\ntwo", "F"]


@pytest.mark.parametrize("rows", [100, 2000])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
def test_floats_come_back_exactly(rows, style):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"y": rng.normal(size=rows) * 10.0 ** rng.integers(-30, 30, rows), "x": 1})
    assert read(frame.to_csv(index=False, **style)).equals(frame)


def test_labels_stay_text_where_a_long_stretch_looks_like_numbers():
    frame = read("x,g\n1,a\n" + "1,1.50\n" * 600_000, text="g")
    assert set(frame["g"].unique()) == {"a", "1.50"}


def test_a_long_regular_file_is_not_read_row_by_row(monkeypatch):
    monkeypatch.delattr(delimited, "cut")
    assert len(read("y,x,g\n" + ROWS * 200 + "\n1,2,\n")) == 801


@pytest.mark.parametrize(
    "option", [{"sep": "ab"}, {"decimal": ";"}, {"encoding": "rot13"}, {"header": 0}, {"text": 1}]
)
def test_bad_options(option):
    with pytest.raises(OptionError):
        read("y,x\n1,2\n", **option)


def test_an_error_starts_with_the_path(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: cannot be read"):
        read_table(tmp_path / "absent.csv")


PIECES = [
    *',;\t "\n\n\r.-#e0179aé²\u00a0',
    "NA",
    "TRUE",
    "1,234",
    "9" * 20,
    "sep=;",
    "inf",
    "\n1,2",
]
TABLE_LIKE = st.lists(st.sampled_from(PIECES), max_size=30).map(lambda x: "".join(x).encode())
STARTS = [
    b"",
    b"a,b\n",
    b"a;b\n1;2\n",
    b"a,b\n" + b"1.5,2\n" * 501,
    b"PK\3\4",
    b"PAR1",
    b"\xff\xfe",
]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(STARTS), st.binary(max_size=40) | TABLE_LIKE)
def test_any_bytes_give_a_frame_or_our_own_error(start, rest):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixedCaicWarning)
        try:
            frame = read(start + rest)
        except MixedCaicError:
            return
    assert isinstance(frame, pd.DataFrame)
