"""The library's messages in the command's terms, and the phrases that the reports share."""

import argparse
import contextlib
import re
import textwrap
from collections.abc import Iterable, Iterator

from .._base.types import Floats

WIDTH = 100  # of a report, in characters

# Regular expressions for what the library says, and their replacements, which are made in order.
_TERMS = {
    # Remedies
    r"Use robust_covariance or RobustShrinkage": "Use --robust",
    r"use robust_covariance": "give the rows themselves to `spectrode fit --robust`",
    r"Pass autocorrelation='estimate', or d": "Use --prices for prices, or d",
    r"Pass their returns or differences, .*": "Use --prices for prices, or difference the rows",
    r"Pass size='typical'": "Give --size typical",
    r"use shrink_matrix\(S, n\)": "use `spectrode fit --matrix --samples N`",
    r"Pass ddof": "Give --ddof",
    r"pass that n to confirm it": "to confirm it, give a --samples that leaves that n after --ddof",
    r"estimate_spectrum shrinks .*": "give --transpose if the rows are features",
    r"Given a rank, denoise removes": "In Python, denoise can be given a rank, and removes",
    # Arguments with their values
    r"noise='(\w+)'": r"--noise \1",
    r"\bmax_rank =": "--max-rank",
    r"\b(halflife|tol) =": r"--\1",
    r"\bddof=": "--ddof ",
    # Arguments as the subject
    r"^weights and uniform_weights": "the weights, with those of --uniform,",
    r"^uniform_weights": "the weights of --uniform",
    r"^uniforms": "--uniform",
    r"^max_rank": "--max-rank",
    r"^row_spectrum": "--row-spectrum",
    r"^(alpha|ddof|gamma|halflife|points|tol|weights)\b": r"--\1",
    r"this row_spectrum": "this row spectrum",
    r"(^|(?<=the ESD of ))psd\b( =)?": "the population spectrum",
}


def in_flags(message: object, options: argparse.Namespace) -> str:
    """Name flags for arguments, and the file for X or S."""
    text = str(message)
    name = "standard input" if options.file == "-" else options.file
    if vars(options).get("prices"):  # then --prices is no remedy
        text = re.sub(r"Pass autocorrelation='estimate', or d", "D", text)
        text = re.sub(r"Pass their returns or differences, .*", "Difference the rows", text)
    for pattern, replacement in _TERMS.items():
        text = re.sub(pattern, replacement, text)
    # The data are named where they open the message, or follow "of".
    return re.sub(r"(?:^|(?<=of ))[XS](?=[ :])", lambda _: str(name), text, count=1)


@contextlib.contextmanager
def errors_in_flags(options: argparse.Namespace) -> Iterator[None]:
    """Reword the library's refusals."""
    try:
        yield
    except ValueError as error:
        raise ValueError(in_flags(error, options)) from None


def keep_sentence(major: int, eigenvalues: Floats) -> str:
    """Say how many components to keep, and their fraction of the descending `eigenvalues`."""
    if major == 0:
        return "Keep 0 components, by parallel analysis."
    components = "1 component" if major == 1 else f"{major} components"
    explained = eigenvalues[:major].sum() / eigenvalues.sum()
    return f"Keep {components}, by parallel analysis: {explained:.0%} of the variance."


def components_stand(rank: int) -> str:
    """Open the sentence that gives the count."""
    return "1 component stands" if rank == 1 else f"{rank} components stand"


def format_pvalue(pvalue: float) -> str:
    """Format a p-value, whose distribution is not to be trusted far into its tail."""
    return f"{pvalue:.3g}" if pvalue > 1e-15 else "< 1e-15"


def table_row(cells: Iterable[str]) -> str:
    """Align cells to the right, in columns of one width."""
    return "".join(f"{cell:>12}" for cell in cells)


def abridged(items: list[str], most: int, ellipsis: str, *, n_last: int = 5) -> list[str]:
    """Keep `most` items, `n_last` of them from the end. `ellipsis` has {} for how many go."""
    if len(items) <= most:
        return items
    return [*items[: most - n_last], ellipsis.format(len(items) - most), *items[-n_last:]]


def paragraph(text: str) -> str:
    """Wrap a sentence for the report, without breaking a flag."""
    return textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
