"""The bundled data sets come back as R holds them."""

from pathlib import Path

import pytest

from lmm.errors import OptionError
from mixedcaic.datasets import list_datasets, load_dataset

CREDITS = Path(__file__).parents[2] / "data" / "README.md"


@pytest.mark.parametrize("name", list_datasets())
def test_every_set_is_complete_and_credited(name):
    frame = load_dataset(name)
    assert len(frame) >= 30
    assert frame.notna().all(axis=None)
    assert {dtype.name for dtype in frame.dtypes} <= {"float64", "int64", "category"}
    assert f"`{name}`" in CREDITS.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("sleepstudy", (180, 3)),
        ("Pastes", (60, 4)),
        ("grouseticks", (403, 7)),
        ("guWahbaData", (400, 10)),
        ("Chem97", (31022, 8)),
    ],
)
def test_shapes_are_rs(name, shape):
    assert load_dataset(name).shape == shape


def test_levels_are_text_in_rs_order():
    assert list(load_dataset("bacteria")["trt"].cat.categories) == ["placebo", "drug", "drug+"]
    children = load_dataset("Early")["id"]
    assert list(children.cat.categories[:3]) == ["86", "87", "77"]
    assert list(children.cat.codes[:4] + 1) == [12, 12, 12, 17]


def test_only_ordered_factors_are_ordered():
    cake = load_dataset("cake")
    assert cake["temperature"].cat.ordered
    assert not cake["recipe"].cat.ordered


def test_whole_numbers_keep_rs_type():
    cake = load_dataset("cake")
    assert (cake["angle"].dtype, cake["temp"].dtype) == ("int64", "float64")


def test_numbers_keep_every_bit():
    assert load_dataset("guWahbaData")["y"][0] == float.fromhex("0x1.95c5c2d1740e4p+2")


def test_each_call_gives_a_fresh_frame():
    edited = load_dataset("sleepstudy")
    edited.loc[0, "Reaction"] = 0.0
    assert load_dataset("sleepstudy").loc[0, "Reaction"] == 249.56


def test_names_are_listed_alphabetically():
    assert list_datasets()[:4] == ["Arabidopsis", "bacteria", "BodyWeight", "cake"]


@pytest.mark.parametrize(
    ("typed", "meant"), [("sleepstdy", "sleepstudy"), ("PASTES", "Pastes"), ("cake.csv", "cake")]
)
def test_a_near_miss_gets_a_suggestion(typed, meant):
    with pytest.raises(OptionError, match=f"no data set '{typed}'; did you mean '{meant}'"):
        load_dataset(typed)


def test_an_unknown_name_gets_the_list():
    with pytest.raises(OptionError, match="choose from Arabidopsis, bacteria"):
        load_dataset("xyz")


def test_a_name_must_be_text():
    with pytest.raises(TypeError, match="must be text"):
        load_dataset(3)
