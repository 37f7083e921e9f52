"""The commands and their options."""

import argparse
import sys
from collections.abc import Sequence

from .. import __version__

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}


def _delimiter(text: str) -> str:
    mark = _DELIMITERS.get(text, text)
    if len(mark) != 1 or mark in '"\r\n':
        raise argparse.ArgumentTypeError(f"expected one character, 'tab' or 'space', got {text!r}")
    return mark


def _add_result_options(parser: argparse.ArgumentParser, *, output: str, plot: str) -> None:
    """Add the options for results. `output` and `plot` say what those files hold."""
    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print JSON, at full precision")
    results.add_argument("--output", metavar="FILE", help=f"write {output} as CSV")
    results.add_argument("--plot", metavar="FILE", help=f"draw {plot} (.png, .pdf, .svg)")


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    table = parser.add_argument_group(
        "reading a file", "The layout is detected. These settle it where it is ambiguous."
    )
    table.add_argument("--drop-missing", action="store_true", help="drop incomplete rows")
    table.add_argument(
        "--delimiter", type=_delimiter, metavar="MARK", help="a character, 'tab' or 'space'"
    )
    table.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    table.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the columns have names"
    )
    table.add_argument(
        "--columns",
        metavar="LIST",
        help="the columns to use, by name or by number from 1: 'height,weight' or '2-5,7'",
    )
    table.add_argument(
        "--exclude", action="append", default=[], metavar="LIST", help="the columns to leave out"
    )
    table.add_argument(
        "--na",
        action="append",
        default=[],
        metavar="VALUE",
        help="a number or word that marks a missing value",
    )
    table.add_argument(
        "--drop-lines", action="append", metavar="LIST", help="the lines to leave out: '2,40-42'"
    )
    table.add_argument(
        "--table",
        action="append",
        metavar="NAME",
        help="the sheet, array or archived file to read; twice, for a sheet of an archived file",
    )


def _add_esd_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("eigenvalues", nargs="*", type=float, help="of the population")
    parser.add_argument(
        "--file",
        metavar="EIGENVALUES",
        help="one column, one row, or value and weight columns; - for standard input",
    )
    ratio = parser.add_mutually_exclusive_group(required=True)
    ratio.add_argument("--gamma", type=float, help="p/n: features for each sample")
    ratio.add_argument("--samples", type=float, metavar="N", help="n; the eigenvalues count p")
    parser.add_argument("--weights", nargs="+", type=float, metavar="W", help="one for each value")
    parser.add_argument(
        "--uniform",
        nargs=3,
        type=float,
        action="append",
        default=[],
        metavar=("A", "B", "WEIGHT"),
        help="add a component spread over [A, B]; may be repeated",
    )
    parser.add_argument(
        "--row-spectrum",
        metavar="FILE",
        help="the rows' weights, or the eigenvalues of their autocorrelation",
    )
    parser.add_argument("--tol", type=float, default=1e-10, help="for the CDF (default: 1e-10)")
    parser.add_argument(
        "--points", type=int, default=200, help="for each interval, in --output (default: 200)"
    )
    _add_result_options(parser, output="x, density and CDF", plot="the density")
    _add_reading_options(parser)


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="DATA", help="a table whose rows are samples; - for standard input"
    )
    for flag, text in [
        ("--assume-centered", "the mean is known to be 0"),
        ("--prices", "the rows are prices: use their returns, in the order of their dates"),
        ("--transpose", "the rows are features, and the columns samples"),
        ("--as-is", "take all numbers as data, even if they look like dates, totals or codes"),
    ]:
        parser.add_argument(flag, action="store_true", help=text)


def _add_fit_options(parser: argparse.ArgumentParser) -> None:
    _add_data_options(parser)
    parser.add_argument(
        "--robust", action="store_true", help="allow heavy tails, mixed units and missing values"
    )
    parser.add_argument(
        "--size",
        choices=["sample", "typical"],
        default="sample",
        help="with --robust: the covariance of all the rows (the default), or without the outliers",
    )
    parser.add_argument("--halflife", type=float, metavar="ROWS", help="weight recent rows more")
    parser.add_argument(
        "--loss",
        choices=["frobenius", "stein", "symmetric_stein", "log"],
        default="frobenius",
        help="what the estimate is best for (default: frobenius)",
    )
    parser.add_argument(
        "--matrix", action="store_true", help="DATA is a covariance or correlation matrix"
    )
    parser.add_argument(
        "--samples", type=int, metavar="N", help="the number of rows behind --matrix"
    )
    parser.add_argument(
        "--ddof", type=int, metavar="K", help="degrees of freedom lost (default: 1)"
    )
    _add_result_options(parser, output="the cleaned covariance", plot="the fit and the shrinkage")
    _add_reading_options(parser)


def _add_components_options(parser: argparse.ArgumentParser) -> None:
    _add_data_options(parser)
    parser.add_argument(
        "--noise",
        choices=["unequal", "white", "correlated", "poisson"],
        default="unequal",
        help="unequal variances (default), one variance, any covariance without spikes, or counts",
    )
    parser.add_argument(
        "--alpha", type=float, default=0.05, help="the tests' level (default: 0.05)"
    )
    parser.add_argument("--max-rank", type=int, metavar="K", help="the most components to count")
    _add_result_options(parser, output="the denoised table", plot="the scree plot")
    _add_reading_options(parser)


def conflict(options: argparse.Namespace) -> str | None:
    """Say which options of `spectrode fit` do not go together, if any."""
    if options.matrix != (options.samples is not None):
        return "--matrix and --samples N go together"
    if options.matrix and options.samples < 2:
        return "--samples must be at least 2"
    if options.matrix and (options.robust or options.prices or options.halflife is not None):
        return "--robust, --prices and --halflife need the rows, which --matrix does not have"
    if options.matrix and (options.exclude or options.drop_missing):
        return "--matrix takes a whole matrix: remove a variable with --columns and --drop-lines"
    if options.size != "sample" and not options.robust:
        return f"--size {options.size} needs --robust, which finds the outliers"
    if options.robust and options.ddof is not None:
        return "--robust takes no --ddof"
    return None


def _with_na_joined(words: Sequence[str]) -> list[str]:
    """Tie --na to its value, or argparse would take one such as -1e30 for a flag."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--na"]:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line, or exit with a message."""
    # Abbreviations are off: an option added later would make one ambiguous, and break a script.
    parser = argparse.ArgumentParser(
        prog="spectrode",
        description="Limit spectra, covariance cleaning, and the number of principal components.",
        epilog="Example: spectrode esd 1 2 3 4 --gamma 0.5",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    esd = add_command("esd", "compute the limit spectrum of a population spectrum")
    fit = add_command("fit", "estimate the population spectrum of data, and clean its covariance")
    components = add_command("components", "count the components that stand above the noise")
    _add_esd_options(esd)
    _add_fit_options(fit)
    _add_components_options(components)
    options = parser.parse_args(_with_na_joined(sys.argv[1:] if argv is None else argv))
    if options.command == "fit" and (problem := conflict(options)):
        fit.error(problem)
    return options
