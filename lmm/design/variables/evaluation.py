"""Evaluate the expressions of a formula on a frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from lmm.design.data.table import Snapshot
from lmm.design.data.values import (
    VARIABLE_TYPES,
    Factor,
    Matrix,
    Memory,
    Value,
    Variable,
    as_factor,
    as_numbers,
    describe,
)
from lmm.design.variables import functions
from lmm.design.variables.functions import operators
from lmm.design.variables.functions.factors import OF_LABELS
from lmm.errors import FormulaError, MixedCaicError
from lmm.formula.expression import (
    Call,
    Chain,
    Expression,
    Keyword,
    Name,
    Number,
    Parentheses,
    String,
    Subscript,
    Unary,
    columns_in,
)
from lmm.runtime.arrays import Bools, Floats

_KEYWORDS: dict[str, Value] = {"TRUE": True, "FALSE": False, "NA": np.nan, "NULL": None}
# A column of the same name takes precedence.
_CONSTANTS: dict[str, Value] = {"T": True, "F": False, "True": True, "False": False, "pi": np.pi}


class Evaluator:
    """Evaluates expressions on every row of a frame, as R does before it drops any.

    Parameters
    ----------
    frame
        The data.
    memories
        What each call has learned. Fitting fills an empty dict, and new data reuse it.
    constants
        Which names such as `T` and `pi` were constants when fitting. By default, all but columns.
    """

    def __init__(
        self,
        frame: pd.DataFrame | Snapshot,
        memories: dict[Call, Memory],
        constants: frozenset[str] | None = None,
    ) -> None:
        self._columns = frame if isinstance(frame, Snapshot) else Snapshot(frame)
        self.frame = self._columns.frame
        self.memories = memories
        if constants is None:
            constants = frozenset(_CONSTANTS.keys() - self._columns.names)
        self.constants = constants

    def variable(self, expression: Expression) -> Variable:
        """The value of an expression that must have one for each row."""
        if isinstance(expression, Name):
            return self._columns.values(expression.name)
        with np.errstate(all="ignore"):  # what comes out undefined is reported by name
            value = self._value(expression)
        if not isinstance(value, VARIABLE_TYPES):
            raise FormulaError(f"{expression} is {describe(value)}, not a value for each row")
        return value

    def labels(self, expression: Expression) -> Factor:
        """The value of an expression as a factor, even if it is numeric."""
        if isinstance(expression, Name):
            return self._columns.labels(expression.name)
        value = self.variable(expression)
        with naming(expression):
            return as_factor(value)

    def numbers(self, expression: Expression) -> Floats:
        """The value of an expression as one number for each row."""
        value = self.variable(expression)
        with naming(expression):
            return as_numbers(value)

    def has_inputs(self, expression: Expression) -> Bools:
        """The rows on which every column in the expression is present."""
        present = np.ones(len(self.frame), dtype=bool)
        for name in set(columns_in(expression)):
            if name in self.frame.columns:
                present &= self.frame[name].notna().to_numpy()
        return present

    def _value(self, node: Expression) -> Value:
        match node:
            case Name(name):
                return _CONSTANTS[name] if name in self.constants else self.variable(node)
            case Number(value) | String(value):
                return value
            case Keyword(word):
                return _KEYWORDS[word]
            case Parentheses(inner):
                return self._value(inner)
            case Unary(operator, operand):
                right = self._value(operand)
                with naming(node):
                    return operators.unary(operator, right)
            case Chain(first, rest):
                left = self._value(first)
                for operator, operand in rest:
                    right = self._value(operand)
                    with naming(node):
                        left = operators.binary(operator, left, right)
                return left
            case Subscript():
                return self._column(node)
            case Call():
                return self._call(node)

    def _column(self, node: Subscript) -> Value:
        matrix = self._value(node.matrix)
        if isinstance(matrix, np.ndarray) and node.column == 1:
            return matrix
        if isinstance(matrix, Matrix) and node.column <= len(matrix.names):
            return matrix.values[:, node.column - 1]
        raise FormulaError(f"{node}: there is no such column in {describe(matrix)}")

    def _call(self, node: Call) -> Value:
        function = functions.find_function(node.function)
        name = node.function.rpartition("::")[2]
        arguments: list[functions.Argument] = []
        for position, (keyword, argument) in enumerate(node.arguments):
            value: Value
            if name == "C" and position == 1 and isinstance(argument, Name):
                value = argument.name  # C(f, contr.sum) names a scheme, not a column
            elif name in OF_LABELS and isinstance(argument, Name):
                is_constant = argument.name in self.constants
                value = self._value(argument) if is_constant else self.labels(argument)
            else:
                value = self._value(argument)
            arguments.append((None if name == "cbind" else keyword, value))

        with naming(node):
            result = functions.apply(function, arguments, self.memories.setdefault(node, {}))
        if name == "cbind" and isinstance(result, Matrix):
            return replace(result, names=_bound_names(node))
        return result


def _bound_names(cbind: Call) -> tuple[str, ...]:
    """R names a column of `cbind` after its keyword or its variable, or numbers them all."""
    names = [key or (x.name if isinstance(x, Name) else "") for key, x in cbind.arguments]
    return tuple(names if any(names) else (str(j + 1) for j in range(len(names))))


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Say in which expression an error arose."""
    try:
        yield
    except MixedCaicError as error:
        raise type(error)(f"{subject}: {error}") from None
