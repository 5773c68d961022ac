"""The models of tests/fixtures/inference.json, each fitted once."""

from functools import cache

from records import read_record

import mixedcaic as mc

FIXTURE = read_record("inference")
RECORDED = FIXTURE["models"]
MIXED = [name for name, record in RECORDED.items() if "ranef_sd" in record]
GAUSSIAN = [name for name, record in RECORDED.items() if record["family"] == "gaussian"]


def data_of(name):
    record = RECORDED[name]
    added = {column: record[column] for column in ("weights", "offset") if column in record}
    return mc.load_dataset(record["data"]).assign(**added)


@cache
def fitted(name, backend="auto"):
    record, data = RECORDED[name], data_of(name)
    options = {column: column for column in ("weights", "offset") if column in record}
    if name in GAUSSIAN:
        return mc.fit_lmer(record["formula"], data, reml=record["reml"], backend=backend, **options)
    return mc.fit_glmer(record["formula"], data, family=record["family"], **options)
