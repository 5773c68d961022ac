import pandas as pd
import pytest
from records import read_record

RECORDED = read_record("designs")


def pytest_generate_tests(metafunc):
    for kind in ("fixed", "mixed"):
        if f"{kind}_formula" in metafunc.fixturenames:
            metafunc.parametrize(f"{kind}_formula", list(RECORDED[kind]))


def frame_of(columns):
    def column(values, levels=None, ordered=False):
        return pd.Categorical(values, levels, ordered) if levels else values

    frame = pd.DataFrame({name: column(**parts) for name, parts in columns.items()})
    return frame.astype({"k": "int8", "m": "uint8"})  # products of these would overflow


@pytest.fixture
def recorded():
    """What benchmarks/fixtures/record_designs.R recorded from R."""
    return RECORDED


@pytest.fixture
def data():
    return frame_of(RECORDED["data"])


@pytest.fixture
def new():
    return frame_of(RECORDED["new"])
