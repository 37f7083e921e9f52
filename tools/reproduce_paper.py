"""Redraw every figure and table of Dobriban's paper on SPECTRODE.

python tools/reproduce_paper.py [--quick] [--output FOLDER]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from closed_forms import BOXCAR, COMB, PROBLEMS, marchenko_pastur
from matplotlib.figure import Figure
from tqdm import tqdm

import spectrode_fast as sf

GAMMA = 0.5


def panels(count):
    """Return a figure with a row of axes."""
    figure = Figure(figsize=(max(4.2 * count, 6), 3.4), layout="constrained")
    return figure, figure.subplots(1, count)


def quiet_fpa(*arguments, **options):
    """Run FPA, which is expected to miss its tolerance at some points."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.AccuracyWarning)
        return sf.fpa(*arguments, **options).density


def timed(function, *arguments, **options):
    """Return a result and the least time for it: of several runs if it is quick."""
    seconds = []
    while len(seconds) < 20 and sum(seconds) < 0.2:
        start = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def digits(error):
    """Return the number of correct decimal places."""
    return -np.log10(np.maximum(abs(error), 1e-17))


def boxcar(quick):
    """The density of a boxcar and ten atoms, and its mean, median and mode against gamma."""
    psd, (figure, (left, right)) = sf.PSD(**BOXCAR), panels(2)
    sf.spectrode(psd, 0.01)
    esd, seconds = timed(sf.spectrode, psd, 0.01)
    esd.plot(left)
    gammas = np.linspace(0.01, 0.99, 8 if quick else 99)
    sweep = sf.spectrode_many(psd, gammas)
    curves = {name: [getattr(e, name)() for e in sweep] for name in ("mean", "median", "mode")}
    for name, curve in curves.items():
        right.plot(gammas, curve, label=name)
    right.set(xlabel="γ", ylabel="eigenvalue")
    right.legend()
    above = np.greater(curves["median"], curves["mode"]).all()
    return figure, [
        f"{len(esd.intervals)} intervals, in {seconds * 1e3:.2f} ms",
        f"the mode falls with gamma: {bool(np.all(np.diff(curves['mode']) < 0))}",
        f"the median is above the mode: {above}",
    ]


def edge_errors(psd, gamma, eps):
    """Return the grid scan's error in the number of intervals, and in the lower and upper edges."""
    found, exact = sf.support(psd, gamma, eps=eps), sf.support(psd, gamma)
    if len(found) != len(exact):
        return abs(len(found) - len(exact)), np.nan, np.nan
    return 0, *abs(found - exact).mean(axis=0)


def support(quick):
    """Support identification on the comb model."""
    psd, (figure, axes) = sf.PSD(**COMB), panels(3)
    places, counts, slopes = np.arange(1, 9), [], []
    for power in range(5, 1, -1):
        found = np.array([edge_errors(psd, 2.0**-power, 10.0**-k) for k in places]).T
        for ax, curve in zip(axes, [found[0], digits(found[1]), digits(found[2])], strict=True):
            ax.plot(places, curve, "o-", label=f"γ = 1/{2**power}")
        counts.append(found[0])
        slopes.append((digits(found[1:, -1]) - digits(found[1:, 3])) / 4)
    names = "error in the number of intervals", "digits, lower edges", "digits, upper edges"
    for ax, name in zip(axes, names, strict=True):
        ax.set(xlabel="-log10(eps)", ylabel=name)
    axes[0].locator_params(axis="y", integer=True)
    axes[0].legend()
    return figure, [
        f"largest error in the number of intervals: {np.max(counts):.0f}",
        f"at the least eps, the error in the number of intervals: {np.max(counts, axis=0)[-1]:.0f}",
        f"digits of the edges, for each digit of eps: {np.mean(slopes):.2f}",
    ]


def density(quick):
    """The error in the density, on MP and TwoPoint."""
    (figure, axes), lines = panels(2), []
    for ax, (name, (atoms, exact)) in zip(axes, PROBLEMS.items(), strict=True):
        for eps in (1e-6, 1e-4) if quick else (1e-8, 1e-6, 1e-4):
            x, found = sf.spectrode_grid(atoms, GAMMA, eps, method="paper")
            error = abs(found - exact(x, GAMMA))
            ax.plot(x, -digits(error), ".", markersize=2, label=f"eps = {eps:g}", rasterized=True)
            lines.append(f"{name}, eps = {eps:g}: mean error {error.mean():.1e}")
        ax.set(title=name, xlabel="x", ylabel="log10 error")
    axes[0].legend(markerscale=4)
    return figure, lines


def timing(quick):
    """Time and accuracy beside FPA."""
    figure, lines = Figure(figsize=(8.4, 6), layout="constrained"), []
    quiet_fpa([1.0], GAMMA, 1.0, tol=0.1)
    sf.spectrode_grid([1.0], GAMMA, 1e-2, method="paper")
    for axes, (name, (atoms, exact)) in zip(figure.subplots(2, 2), PROBLEMS.items(), strict=True):
        places, rows = np.arange(1, 4 if quick else 6 if name == "MP" else 7), []
        for eps in 10.0**-places:
            (x, ours), our_time = timed(sf.spectrode_grid, atoms, GAMMA, eps, method="paper")
            theirs, their_time = timed(quiet_fpa, atoms, GAMMA, x, tol=eps)
            accuracy = [digits(abs(found - exact(x, GAMMA)).mean()) for found in (ours, theirs)]
            rows.append([our_time, their_time, *accuracy])
        columns = np.array(rows).T
        for k, method in enumerate(["SPECTRODE", "FPA"]):
            axes[0].semilogy(places, columns[k], "o-", label=method)
            axes[1].plot(places, columns[2 + k], "o-", label=method)
        for ax, label in zip(axes, ["seconds", "correct digits"], strict=True):
            ax.set(title=name, xlabel="-log10(eps)", ylabel=label, xticks=places)
        axes[0].legend()
        lines.append(
            f"{name}, eps = {eps:g}: SPECTRODE {our_time * 1e3:.2f} ms, {accuracy[0]:.1f} digits; "
            f"FPA {their_time * 1e3:.0f} ms, {accuracy[1]:.1f} digits"
        )
    return figure, lines


def monte_carlo(quick):
    """The error of a kernel density estimate, averaged over random matrices."""
    (figure, ax), lines, random = panels(1), [], np.random.default_rng(0)
    x = np.linspace(*sf.support([1], GAMMA)[0], 202)[1:-1]
    for p in (10, 100) if quick else (10, 100, 1000):
        n, trials, total = round(p / GAMMA), 20 if quick else 1000, np.zeros_like(x)
        width = 0.5 * p**-0.5
        for _ in tqdm(range(trials), desc=f"p = {p}", leave=False):
            data = random.standard_normal((n, p))
            distance = (x[:, None] - np.linalg.eigvalsh(data.T @ data / n)) / width
            total += 0.75 * np.maximum(1 - distance**2, 0).mean(axis=1) / width  # Epanechnikov
        error = abs(total / trials - marchenko_pastur(x, GAMMA))
        ax.plot(x, -digits(error), label=f"p = {p}")
        lines.append(f"p = {p}: median accuracy {np.median(digits(error)):.1f} digits")
    ax.set(xlabel="x", ylabel="log10 error")
    ax.legend()
    return figure, lines


def tables(quick):
    """Moments of the Marchenko-Pastur law, and the means of linear spectral statistics."""
    esd, lines = sf.spectrode([1], GAMMA), []
    radius = 0.55 * (1 + GAMMA**0.5) ** 2
    for name, g in ("x", lambda x: x), ("log x", np.log), ("log^2 x", lambda x: np.log(x) ** 2):

        def integrand(z, v, g=g):
            ratio = v / (1 + v)
            return g(z) * GAMMA * ratio**3 / (1 - GAMMA * ratio**2) ** 2 / (-2j * np.pi)

        on_circle = sf.contour_integral(esd, integrand, (radius, radius)).real
        lines.append(
            f"{name}: moment {esd.expect(g):.12f}; mean {sf.lss_mean(esd, g):.12f}; "
            f"mean on the paper's circle {on_circle:.12f}"
        )
    return None, lines


def main():
    """Run the script."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes: seconds, not minutes")
    parser.add_argument("--output", type=Path, default=Path("paper-output"), metavar="FOLDER")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    report = []
    for experiment in tqdm([boxcar, support, density, timing, monte_carlo, tables], unit="part"):
        figure, lines = experiment(options.quick)
        if figure:
            figure.savefig(options.output / f"{experiment.__name__}.png", dpi=80)
        report += [experiment.__doc__, *(f"  {line}" for line in lines), ""]
    (options.output / "results.txt").write_text("\n".join(report))
    print("\n".join(report))


if __name__ == "__main__":
    main()
