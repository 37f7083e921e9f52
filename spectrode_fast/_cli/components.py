"""`spectrode components`: how many principal components are real, and the data without noise."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._components.counting import Components, Separation
from .._input import checks
from . import files, wording
from .esd import describe
from .hints import find_hints
from .reader import Table
from .samples import named, read_samples
from .terminal import stage

_MOST_SHOWN = 30
_NOISES = {
    "unequal": "noise of unequal variances",
    "white": "white noise",
    "correlated": "correlated noise",
}


def _json(table: Table, found: Components, hints: list[str]) -> str:
    report: dict[str, Any] = {
        "n": len(table.values),
        "p": len(table.names),
        "columns": table.labels,
    }
    report |= {
        key: np.asarray(value).tolist() for key, value in vars(found).items() if key != "noise"
    }
    return json.dumps(report | {"noise": describe(found.noise), "hints": hints}, allow_nan=False)


def _summary(table: Table, found: Components, options: argparse.Namespace, hints: list[str]) -> str:
    rank, share = found.rank, f", with {found.explained:.0%} of the variance" * (found.rank > 0)
    verdict = f"{wording.standing(rank)} above {_NOISES[options.noise]}{share}."
    lines = [f"n = {len(table.values)} samples, p = {len(table.names)} features"]
    lines += [*map(wording.paragraph, [verdict, *hints]), ""]
    lines.append(
        "".join(
            f"{name:>12}" for name in ("component", "eigenvalue", "p-value", "strength", "overlap")
        )
    )
    rows = []
    for k, (value, pvalue) in enumerate(zip(found.eigenvalues, found.pvalues, strict=False)):
        more = (
            f"{found.strengths[k]:>12.5g}{found.overlaps[k]:>12.3f}"
            if k < rank
            else f"{'noise':>12}"
        )
        rows.append(f"{k + 1:>12}{value:>12.5g}{wording.chance(pvalue):>12}{more}")
    if len(rows) > _MOST_SHOWN:
        rows[_MOST_SHOWN - 5 : -5] = [f"  ... {len(rows) - _MOST_SHOWN} more, which --json lists"]
    return "\n".join(
        [*lines, *rows, "", f"threshold {found.threshold:.5g}, at the level {options.alpha:g}"]
    )


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    files.check_destinations(options)
    table = read_samples(options)
    files.require_room(options.output, table.values.size)
    stage("counting components")
    with wording.errors_in_flags(options):
        separation = Separation(
            named(table),
            options.noise,
            options.assume_centered,
            options.alpha,
            options.max_rank,
            None,
        )
    checks.warn(separation.notes)
    found, contents = separation.components(), {}
    stage("writing")
    if options.output is not None:
        contents[options.output] = files.table_bytes(
            options.output, separation.signal(), table.labels, table.row_labels, table.corner
        )
    if options.plot is not None:
        contents[options.plot] = files.picture_bytes(
            options.plot,
            lambda figure: found.plot(figure.subplots()).set_title(
                Path(table.name).name, parse_math=False
            ),
        )
    hints = list(find_hints(table, options, False).values())
    report = _json(table, found, hints) if options.json else _summary(table, found, options, hints)
    files.deliver(options, contents, report, hints)
