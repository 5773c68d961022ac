"""Read R's expression syntax into a tree, by precedence climbing. Nothing is evaluated."""

import re
from typing import NamedTuple, NoReturn

from lmm.errors import FormulaError
from lmm.formula.expression import (
    KEYWORDS,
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
    children,
)
from lmm.formula.limits import MAX_DEPTH, MAX_LENGTH

_TOKEN = re.compile(
    r"""
      (?P<space>    \s+ | \#[^\n]* )
    | (?P<number>   (?:[0-9]+\.?[0-9]* | \.[0-9]+) (?:[eE][-+]?[0-9]+)? L? )
    | (?P<name>     (?:[A-Za-z][A-Za-z0-9.]*+::)? (?:[^\W\d] | \.) [\w.]* )
    | (?P<backtick> `(?:[^`\\] | \\.)*+` )
    | (?P<string>   "(?:[^"\\] | \\.)*+" | '(?:[^'\\] | \\.)*+' )
    | (?P<symbol>   %[^%\s]*% | \*\* | \|\| | && | [<>=!]= | [-+*/^:~|&!<>=(),\[\]] )
    | (?P<unclosed> [`"'] .* )
    | (?P<stray>    . )
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPED = {"n": "\n", "t": "\t", "r": "\r"} | {char: char for char in "\\\"'` "}

# R's precedence, from loosest to tightest (see ?Syntax).
_TILDE, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SPECIAL, _COLON, _SIGN, _POWER = range(1, 12)
_PREFIX = {"!": _NOT, "+": _SIGN, "-": _SIGN}
_INFIX = {
    operator: level
    for level, operators in {
        _TILDE: ("~",),
        _OR: ("|", "||"),
        _AND: ("&", "&&"),
        _COMPARE: ("<", "<=", ">", ">=", "==", "!="),
        _SUM: ("+", "-"),
        _PRODUCT: ("*", "/"),
        _SPECIAL: ("%%", "%/%", "%in%"),
        _COLON: (":",),
        _POWER: ("^", "**"),
    }.items()
    for operator in operators
}
_NUMPY = {
    **{name: name for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs")},
    **{name: name for name in ("sign", "floor", "trunc", "sin", "cos", "tan", "tanh")},
    "ceil": "ceiling",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
}
_TOO_DEEP = f"the formula is nested more than {MAX_DEPTH} levels deep"
_CONTEXT = 40  # characters quoted before a syntax error


class _Token(NamedTuple):
    kind: str | None
    text: str
    start: int


def parse_expression(text: str) -> Expression:
    """Read one R expression, such as `log(x + 1)`, or raise a `FormulaError`."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parser = _Parser(text)
    expression = parser.expression()
    parser.expect("", "an operator")
    if len(parser.tokens) > MAX_DEPTH:
        _check_depth(expression)
    return expression


def _check_depth(expression: Expression) -> None:
    generation = [expression]
    for _ in range(MAX_DEPTH):
        generation = [child for parent in generation for child in children(parent)]
    if generation:
        raise FormulaError(_TOO_DEEP)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(match.lastgroup, match.group(), match.start())
            for match in _TOKEN.finditer(text)
            if match.lastgroup != "space"
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.token = self.tokens[0]
        self.depth = 0

    def advance(self) -> _Token:
        passed = self.token
        self.position += 1
        self.token = self.tokens[min(self.position, len(self.tokens) - 1)]
        return passed

    def expect(self, text: str, wanted: str) -> None:
        if self.token.text != text:
            self.fail(wanted)
        self.advance()

    def fail(self, wanted: str) -> NoReturn:
        kind, text, start = self.token
        found = "the end" if kind == "end" else repr(text[:_CONTEXT])
        if kind == "unclosed":
            found += ", which is never closed"
        elif text in ("$", "["):
            found += "; name a column by itself, in backticks if need be"
        before = self.text[max(start - _CONTEXT, 0) : start].strip()
        where = f"after {before!r}" if before else "at the start"
        raise FormulaError(f"cannot read the formula {where}: expected {wanted} but found {found}")

    def expression(self, loosest: int = _TILDE) -> Expression:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise FormulaError(_TOO_DEEP)
        left = self.operand()
        while (level := _INFIX.get(self.token.text, 0)) >= loosest:
            rest = []
            while _INFIX.get(self.token.text) == level:
                operator = self.advance().text
                if level == _POWER:  # the one operator that groups from the right
                    rest.append(("^", self.expression(_POWER)))
                else:
                    rest.append((operator, self.expression(level + 1)))
            left = Chain(left, tuple(rest))
        self.depth -= 1
        return left

    def operand(self) -> Expression:
        if self.token.text in _PREFIX:
            operator = self.advance().text
            return Unary(operator, self.expression(_PREFIX[operator]))
        operand = self.atom()
        if self.token.text == "[" and isinstance(operand, Call | Parentheses):
            return Subscript(operand, self.subscript())
        return operand

    def atom(self) -> Expression:
        kind, text, _ = self.token
        if text == "(":
            self.advance()
            inner = self.expression()
            self.expect(")", "')'")
            return Parentheses(inner)
        if kind == "name":
            return self.name_or_call()
        if kind == "number":
            return Number(float(self.advance().text.removesuffix("L")))
        if kind == "string":
            return String(_unquoted(self.advance().text))
        if kind != "backtick":
            self.fail("a name, a number or '('")
        return Name(_unquoted(self.advance().text))

    def name_or_call(self) -> Expression:
        word = self.advance().text
        if self.token.text == "(" or "::" in word:
            return _in_r(Call(word, self.arguments()))
        if word == "Inf":
            return Number(float("inf"))
        return Keyword(word) if word in KEYWORDS else Name(word)

    def arguments(self) -> tuple[tuple[str | None, Expression], ...]:
        self.expect("(", "'('")
        arguments: list[tuple[str | None, Expression]] = []
        while self.token.text != ")":
            if arguments:
                self.expect(",", "',' or ')'")
            name = None
            kind, text, _ = self.token
            if (
                kind in ("name", "backtick", "string")
                and self.tokens[self.position + 1].text == "="
            ):
                name = text if kind == "name" else _unquoted(text) or None
                self.advance()
                self.advance()
            arguments.append((name, self.expression()))
        self.advance()
        return tuple(arguments)

    def subscript(self) -> int:
        wanted = "a column number, as in [, 1],"
        self.advance()
        self.expect(",", wanted)
        if not re.fullmatch("[1-9][0-9]{0,8}", self.token.text):
            self.fail(wanted)
        column = int(self.advance().text)
        self.expect("]", "']'")
        return column


def _in_r(node: Call) -> Expression:
    """R's spelling of patsy's `Q("a b")`, or of a numpy function that means the same."""
    module, _, name = node.function.partition(".")
    match node.arguments:
        case ((None, String(column)),) if node.function == "Q":
            return Name(column)
        case ((None, _),) if module in ("np", "numpy") and name in _NUMPY:
            return Call(_NUMPY[name], node.arguments)
    return node


def _unquoted(text: str) -> str:
    def unescape(match: re.Match[str]) -> str:
        code = match[1]
        if len(code) > 1:
            return chr(int(code[1:], 16))
        if code not in _ESCAPED:
            raise FormulaError(f"unknown escape \\{code} in {text}; write a backslash as \\\\")
        return _ESCAPED[code]

    return _ESCAPE.sub(unescape, text[1:-1])
