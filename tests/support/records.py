"""The recorded answers in tests/fixtures."""

import json
from pathlib import Path

FIXTURES = Path(__file__).parents[1] / "fixtures"


def read_record(name):
    return json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))
