"""Put the library's messages in the command's terms."""

import argparse
import contextlib
import re
import textwrap
from collections.abc import Iterator

_TERMS = {
    r"Use robust_covariance or RobustShrinkage": "Use --robust",
    r"use robust_covariance": "give the rows themselves to `spectrode fit --robust`",
    r"Pass autocorrelation='estimate', or d": "Use --prices for prices, or d",
    r"Pass their returns or differences, .*": "Use --prices for prices, or difference the rows",
    r"Pass size='typical'": "Give --size typical",
    r"use shrink_matrix\(S, n\)": "use `spectrode fit --matrix --samples N`",
    r"noise='(\w+)'": r"--noise \1",
    r"max_rank =": "--max-rank",
    r"\bddof=": "--ddof ",
    r"Pass ddof": "Give --ddof",
    r"^(halflife|alpha)\b": r"--\1",
    r"^max_rank": "--max-rank",
}


def in_flags(message: object, options: argparse.Namespace) -> str:
    """Name flags for arguments, and the file for X or S."""
    text = str(message)
    name = "standard input" if options.file == "-" else options.file
    if getattr(options, "prices", False):  # so it is no remedy
        text = re.sub(r"Pass autocorrelation='estimate', or d", "D", text)
        text = re.sub(r"Pass their returns or differences, .*", "Difference the rows", text)
    for pattern, replacement in _TERMS.items():
        text = re.sub(pattern, replacement, text)
    return re.sub(r"(?:^|(?<=of ))[XS](?= )", lambda _: str(name), text, count=1)


@contextlib.contextmanager
def errors_in_flags(options: argparse.Namespace) -> Iterator[None]:
    """Reword the library's refusals."""
    try:
        yield
    except ValueError as error:
        raise ValueError(in_flags(error, options)) from None


def standing(rank: int) -> str:
    """Open the sentence that gives the count."""
    return "1 component stands" if rank == 1 else f"{rank} components stand"


def chance(pvalue: float) -> str:
    """Format a p-value, whose law is not to be trusted far into its tail."""
    return f"{pvalue:.3g}" if pvalue > 1e-15 else "< 1e-15"


def paragraph(text: str) -> str:
    """Wrap a sentence for the report, without breaking a flag."""
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
