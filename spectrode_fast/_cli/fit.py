"""`spectrode fit`: from data to its population spectrum and a cleaned covariance."""

import argparse
import json
import sys
import textwrap
import time
from pathlib import Path
from typing import Any

import numpy as np

from .._estimation.shrinkage import Options, Shrinkage, shrink
from .._inference.hypotheses import SignificanceResult, sphericity_test
from .._input import checks
from .._limit.solve import spectrode
from .._plots.density import is_wide
from . import files, say
from .reader import Table, read_table

_PATIENCE = 0.5  # seconds before progress is shown
_QUANTILES = {"min": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "max": 1}
_MOST_SHOWN = 60


class _Progress:
    """Count the steps of a long fit on a terminal. How many there will be is not known."""

    def __init__(self) -> None:
        self._start, self._steps, self._shown = time.monotonic(), 0, False

    def step(self, _: int) -> None:
        self._steps += 1
        elapsed = time.monotonic() - self._start
        if elapsed >= _PATIENCE and sys.stderr.isatty():
            self._shown = True
            print(f"\rfitting: step {self._steps}, {elapsed:.0f} s", end="", file=sys.stderr)
            sys.stderr.flush()

    def close(self) -> None:
        if self._shown:
            print(file=sys.stderr)


def _sphericity(table: Table, options: argparse.Namespace) -> SignificanceResult | None:
    try:
        return sphericity_test(
            table.values, assume_centered=options.assume_centered, ddof=options.ddof
        )
    except ValueError as error:
        say(f"no sphericity test: {error}")
        return None


def _json(table: Table, result: Shrinkage, test: SignificanceResult | None) -> str:
    n, p = table.values.shape
    report = {"n": n, "p": p, "columns": table.labels}
    report |= {key: values.tolist() for key, values in result.spectra().items()}
    report |= {"converged": result.fit.converged, "iterations": result.fit.iterations}
    return json.dumps(report | {"sphericity": test._asdict() if test else None})


def _summary(table: Table, result: Shrinkage, test: SignificanceResult | None) -> str:
    n, p = table.values.shape
    labels = [label if label.isprintable() else repr(label) for label in table.labels]
    if p > _MOST_SHOWN:
        labels[_MOST_SHOWN - 5 : -5] = [f"... ({p - _MOST_SHOWN} more, which --json lists)"]
    lines = [
        f"n = {n} samples, p = {p} features",
        textwrap.fill(f"columns: {', '.join(labels)}", 100, subsequent_indent="  "),
        "",
        f"{'eigenvalues':<12}" + "".join(f"{name:>12}" for name in [*_QUANTILES, "mean"]),
    ]
    for name, values in result.spectra().items():
        figures = [*np.quantile(values, list(_QUANTILES.values())), values.mean()]
        lines.append(f"{name:<12}" + "".join(f"{figure:>12.5g}" for figure in figures))
    if test:
        chance = f"= {test.pvalue:.3g}" if test.pvalue > 1e-15 else "< 1e-15"
        lines += ["", f"sphericity test: statistic {test.statistic:.4g}, p-value {chance}"]
    return "\n".join(lines)


def _draw(figure: Any, table: Table, result: Shrinkage) -> None:
    figure.set_size_inches(10, 4.2)
    n, p = table.values.shape
    figure.suptitle(f"{Path(table.name).name}: n = {n}, p = {p}", parse_math=False)
    left, right = figure.subplots(1, 2)
    sample, shrunk = result.sample, result.fit.shrunk
    esd = spectrode(result.fit.population, sample.size / result.n)
    esd.plot(left, sample=sample)
    positive = sample > 0
    right.plot(sample[positive], sample[positive], "--", color="0.6", label="no shrinkage")
    right.plot(sample[positive], shrunk[positive], ".-", markersize=4, label="shrunk")
    if not positive.all() and shrunk[0] > 0:
        right.axhline(shrunk[0], linestyle=":", color="C1", label="shrunk, for the zeros")
    if is_wide(esd):
        right.set(xscale="log", yscale="log")
    right.set(xlabel="sample eigenvalue", ylabel="shrunk eigenvalue")
    right.legend(frameon=False)


def run(options: argparse.Namespace) -> None:
    """Carry out the command."""
    files.check_destinations(options)
    table = read_table(options.file, options, say)
    first = table.values[:, 0]
    if first.size > 5 and (np.diff(first) == 1).all():
        say(f"column {table.labels[0]!r} counts the rows; --columns can leave it out")
    progress = _Progress()
    try:
        result = shrink(
            table.values, None, Options(options.assume_centered, options.ddof), progress.step
        )
    except ValueError as error:
        raise ValueError(str(error).replace("X ", f"{table.name} ", 1)) from None
    finally:
        progress.close()
    checks.warn(result.notes)
    constant = [
        repr(label) for label, on in zip(table.labels, result.varying, strict=True) if not on
    ]
    if constant:
        say(f"constant, and so of zero variance: {', '.join(constant)}")
    test = _sphericity(table, options)
    contents = {}
    if options.output is not None:
        matrix = files.table_bytes(options.output, result.covariance(), table.labels, square=True)
        contents[options.output] = matrix
    if options.plot is not None:
        picture = files.picture_bytes(options.plot, lambda figure: _draw(figure, table, result))
        contents[options.plot] = picture
    files.write_all(contents)
    if options.output != "-":
        print((_json if options.json else _summary)(table, result, test))
