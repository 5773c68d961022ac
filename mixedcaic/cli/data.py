"""The data that a command names: a file, standard input or a bundled data set."""

import os
import sys
from argparse import Namespace
from dataclasses import replace

import pandas as pd

from lmm.errors import DataError, OptionError
from lmm.formula import Expression, columns_in, parse_formula
from lmm.formula.expression import Call, children
from lmm.formula.side import parse_side
from lmm.formula.smooth import smooth_in
from mixedcaic.cli.arguments import given
from mixedcaic.datasets import closest_dataset, list_datasets, load_dataset
from mixedcaic.reading.files import read_source
from mixedcaic.reading.options import Options, as_lines
from stepwise.candidates import parse_candidate, parts_of

_SINGLE = ("sep", "decimal", "encoding", "sheet", "header")
_REPEATED = ("missing", "text", "numbers", "dates")
# A formula may mention these although no column has the name.
_BUILT_IN = (
    "T",
    "F",
    "True",
    "False",
    "pi",
    "contr.sum",
    "contr.helmert",
    "contr.poly",
    "contr.treatment",
)


def load_data(arguments: Namespace) -> pd.DataFrame:
    """The data of a command. A file wins over a data set of the same name."""
    name = arguments.file
    if name == "-":
        if sys.stdin is None:
            raise DataError("there is no standard input to read")
        return read_source(getattr(sys.stdin, "buffer", sys.stdin), _options(arguments))
    path = os.path.expanduser(name)  # noqa: PTH111 - unlike pathlib's, these never raise
    exists, is_folder = os.path.exists(path), os.path.isdir(path)  # noqa: PTH110, PTH112
    if name in list_datasets() and (is_folder or not exists):
        if flags := given(arguments, *_SINGLE, *_REPEATED, "skip"):
            raise OptionError(f"--{next(iter(flags))} is for files, and {name} is a data set")
        return load_dataset(name)
    if not exists:
        close = closest_dataset(name)
        hint = f"; did you mean the data set {close!r}?" if close else ""
        raise DataError(f"there is no file or bundled data set named {name!r}{hint}")
    return read_source(name, _options(arguments))


def _options(arguments: Namespace) -> Options:
    """Only the columns that the models use are read, and those that only group rows are ids."""
    groups, others = _roles(arguments.formulas)
    others += given(arguments, "weights", "offset").values()
    optional = list(_BUILT_IN)
    sides = [parse_side(arguments.correlation, arguments.dispformula, arguments.ziformula)]
    if arguments.command == "step":
        sides += [parse_side(correlation=text) for text in arguments.correlation_candidates]
        sides += [parse_candidate("dispformula", text) for text in arguments.dispersion_candidates]
        sides += [parse_candidate("ziformula", text) for text in arguments.zero_candidates]
        for candidate in (*arguments.slope_candidates, *arguments.fixed_candidates):
            if smooth := smooth_in(candidate):
                others += (name for v in smooth.expressions for name in columns_in(v))
                others.append(candidate)
                optional.append(candidate)
            else:
                _ask_for(candidate, ":*", others, optional)
        for candidate in arguments.group_candidates:
            _ask_for(candidate, ":/", groups, optional)
    for side in sides:
        if correlation := side.correlation:
            others += replace(side, correlation=replace(correlation, groups=())).columns
            for group in correlation.groups:
                (others if _is_computed(group) else groups).extend(columns_in(group))
        else:
            others += side.columns
    flags = given(arguments, *_SINGLE)
    flags |= {flag: tuple(values) for flag, values in given(arguments, *_REPEATED).items()}
    return Options(
        **flags,
        skip=as_lines(arguments.skip or ()),
        columns=(*others, *groups),
        groups=tuple(group for group in groups if group not in others),
        optional=tuple(optional),
        command_line=True,
    )


def _ask_for(candidate: str, separators: str, role: list[str], optional: list[str]) -> None:
    """A candidate is either one column's name, or those of several."""
    role.append(candidate)
    if len(parts := parts_of(candidate, separators)) > 1:
        role += parts
        optional += [candidate, *parts]


def _roles(formulas: list[str]) -> tuple[list[str], list[str]]:
    """The columns that group rows, and those that have any other part in a model."""
    groups: list[str] = []
    others: list[str] = []
    for formula in map(parse_formula, formulas):
        ungrouped = tuple(replace(bar, group=formula.response) for bar in formula.bars)
        others += replace(formula, bars=ungrouped).columns
        for bar in formula.bars:
            (others if _is_computed(bar.group) else groups).extend(columns_in(bar.group))
    return groups, others


def _is_computed(group: Expression) -> bool:
    return isinstance(group, Call) or any(map(_is_computed, children(group)))
