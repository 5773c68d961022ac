"""The commands and their flags. A flag that is not given leaves the library's default in place."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

_EXAMPLE = 'example: mixedcaic fit sleepstudy "Reaction ~ Days + (Days | Subject)"'


class UsageError(Exception):
    """The arguments do not make a command."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see '{self.prog} --help'")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import PackageNotFoundError, version

        try:
            number = version("mixedcaic")
        except PackageNotFoundError:
            number = "(not installed)"
        print("mixedcaic", number)  # noqa: T201
        parser.exit()


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments of a command, with its `formulas` as a list."""
    parser = _Parser(
        prog="mixedcaic",
        description="Fit mixed models, and choose between them by the conditional AIC.",
        epilog=_EXAMPLE,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in (
        ("fit", "fit one model and report it, with its cAIC"),
        ("compare", "rank several models by their cAIC"),
        ("step", "search from a model for the lowest cAIC"),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            usage=f"%(prog)s FILE FORMULA{' [FORMULA ...]' * (name == 'compare')} [options]",
            prog=f"mixedcaic {name}",
        )
        command.add_argument(
            "file", metavar="FILE", help="a data file, a bundled data set, or - for standard input"
        )
        command.add_argument(
            "formulas",
            metavar="FORMULA",
            nargs="+" if name == "compare" else 1,
            help='in quotes, as in "y ~ x + (1 | g)"',
        )
        command.add_argument("--json", action="store_true", help="print one JSON object")
        _add_model_flags(command)
        _add_criterion_flags(command)
        if name == "step":
            _add_search_flags(command)
        _add_file_flags(command)
    purpose = "compile the numerical kernels now, as when building an image"
    command = commands.add_parser("compile", help=purpose, description=purpose)
    command.add_argument("--json", action="store_true", help="print one JSON object")

    arguments, rest = parser.parse_known_args(argv)
    if arguments.command == "compare":  # formulas may follow a flag
        arguments.formulas += [word for word in rest if not word.startswith("-")]
        rest = [word for word in rest if word.startswith("-")]
    if rest:
        is_formula = "formulas" in arguments and not rest[0].startswith("-")
        advice = " (give one formula, in quotes)" if is_formula else ""
        commands.choices[arguments.command].error(f"unknown arguments: {' '.join(rest)}{advice}")
    return arguments


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that were given, as keywords."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _add_model_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the model").add_argument
    add(
        "--family",
        default="gaussian",
        type=str.lower,
        metavar="NAME",
        help="gaussian (the default), poisson, binomial, nbinom2, or another of fit_glmer's",
    )
    add("--link", metavar="NAME", help="one of the family's links, such as probit")
    add("--ml", action="store_true", help="fit a Gaussian model by maximum likelihood, not REML")
    add("--weights", metavar="COLUMN", help="prior weights, or binomial trials")
    add("--offset", metavar="COLUMN", help="an offset, on the scale of the linear predictor")
    add("--correlation", metavar="STRUCTURE", help='of the residuals, as in "ar1(visit | id)"')
    add("--dispformula", metavar="FORMULA", help='a model for the log dispersion, as in "~ arm"')
    add("--ziformula", metavar="FORMULA", help='a model for structural zeros, as in "~ 1"')
    add("--nagq", type=int, metavar="N", help="nodes of quadrature (1, which is Laplace's method)")
    add("--backend", metavar="NAME", help="auto (the default), cholmod, native or iterative")


def _add_criterion_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the conditional AIC").add_argument
    add("--method", metavar="NAME", help="auto, steinian, exact, local, bootstrap or sampled")
    add("--boundary", metavar="RULE", help="for a singular fit: keep (the default) or drop")
    add("--seed", type=int, metavar="N", help="the seed of bootstrap and sampled")
    add("--n-boot", type=int, metavar="N", help="replicates of the bootstrap (500)")
    add("--n-refits", type=int, metavar="N", help="refits of sampled (200, or 100 for large data)")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="threads (all cores)")
    add("--allow-unconverged", action="store_true", help="accept an optimum that is not verified")


def _add_search_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the search").add_argument
    add("--direction", metavar="NAME", help="backward (the default), forward, both or all")
    for kind, role in ("group", "grouping factors"), ("slope", "slopes"), ("fixed", "fixed terms"):
        add(
            f"--{kind}-candidates",
            action="extend",
            nargs="+",
            default=[],
            metavar="COLUMN",
            help=f"columns that may become {role}",
        )
    for kind, flag in ("correlation",) * 2, ("dispersion", "dispformula"), ("zero", "ziformula"):
        add(
            f"--{kind}-candidates",
            action="extend",
            nargs="+",
            default=[],
            metavar="STRUCTURE" if kind == "correlation" else "FORMULA",
            help=f"values of --{flag} to choose among",
        )
    add("--keep", metavar="TERMS", help='terms that must stay, as in "x + (1 | g)"')
    for option, effect in (
        ("select-fixed", "search the random part only"),
        ("select-correlations", "neither add nor drop correlations"),
    ):
        add(f"--no-{option}", dest=option.replace("-", "_"), action="store_false", help=effect)
    add(
        "--keep-intercepts",
        dest="allow_no_intercept",
        action="store_false",
        help="a grouping factor with slopes keeps its intercept",
    )
    add("--allow-use-across", action="store_true", help="one factor's slope may join another")
    add("--max-slopes", type=int, metavar="N", help="add no slope to a factor with this many (2)")
    add("--bs-type", metavar="NAME", help="the basis of new smooths (tp)")
    add("--max-steps", type=int, metavar="N", help="the most steps (no limit)")
    add("--max-models", type=int, metavar="N", help="the most for --direction all (4096)")
    add("--trace", action="store_true", help="show each step on standard error as it is taken")


def _add_file_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the file, where its content leaves a doubt").add_argument
    add("--sep", metavar="CHARACTER", help="the separator: one character, tab or whitespace")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the encoding, such as cp1250")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by number from 1")
    add("--header", type=int, metavar="LINE", help="the line with the names, counted from 1")
    add("--no-header", dest="header", action="store_const", const=False, help="names: V1, V2, ...")
    add("--skip", action="append", type=int, metavar="LINE", help="leave it out (repeatable)")
    add("--missing", action="append", metavar="CELL", help="replaces NA and . (repeatable)")
    add("--text", action="append", metavar="COLUMN", help="read as labels (repeatable)")
    add("--numbers", action="append", metavar="COLUMN", help="read as numbers (repeatable)")
    add("--dates", action="append", metavar="COLUMN", help="read as dates (repeatable)")
