"""The commands and their options."""

import argparse
from collections.abc import Sequence

from .. import __version__

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}


def _delimiter(text: str) -> str:
    mark = _DELIMITERS.get(text, text)
    if len(mark) != 1 or mark in '"\r\n':
        raise argparse.ArgumentTypeError(f"expected one character, 'tab' or 'space', got {text!r}")
    return mark


def _add_shared(parser: argparse.ArgumentParser, output: str, plot: str) -> None:
    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print JSON, at full precision")
    results.add_argument("--output", metavar="FILE", help=f"write {output} as CSV")
    results.add_argument("--plot", metavar="FILE", help=f"draw {plot} (.png, .pdf, .svg)")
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


def _add_esd(parser: argparse.ArgumentParser) -> None:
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
    parser.add_argument("--tol", type=float, default=1e-10, help="for the CDF (default: 1e-10)")
    parser.add_argument(
        "--points", type=int, default=200, help="for each interval, in --output (default: 200)"
    )
    _add_shared(parser, "x, density and CDF", "the density")


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="DATA", help="a table whose rows are samples; - for standard input"
    )
    parser.add_argument("--assume-centered", action="store_true", help="the mean is known to be 0")
    parser.add_argument(
        "--ddof", type=int, metavar="K", help="degrees of freedom lost (default: 1)"
    )
    _add_shared(parser, "the cleaned covariance", "the fit and the shrinkage curve")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line, or exit with a message."""
    # Abbreviations are off: an option added later would make one ambiguous, and break a script.
    parser = argparse.ArgumentParser(
        prog="spectrode",
        description="Limit spectra of sample covariance matrices, and covariance cleaning.",
        epilog="Example: spectrode esd 1 2 3 4 --gamma 0.5",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add, text in [
        ("esd", _add_esd, "compute the limit spectrum of a population spectrum"),
        ("fit", _add_fit, "estimate the population spectrum of data, and clean its covariance"),
    ]:
        add(commands.add_parser(name, help=text, description=text, allow_abbrev=False))
    return parser.parse_args(argv)
