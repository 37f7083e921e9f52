"""Count and denoise real data, and draw the manual's figure of it.

python tools/show_components.py [--output FILE]
"""

import argparse
import warnings

import numpy as np
from matplotlib.figure import Figure
from skfolio.datasets import load_sp500_dataset
from sklearn.datasets import load_digits, load_sample_image

import spectrode_fast as sf


def main():
    """Run the script."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="components.png", metavar="FILE")
    output = parser.parse_args().output
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    screes, pictures = figure.subplots(2, 2)
    stocks = load_sp500_dataset().pct_change().loc["2018":]
    for ax, name, X in zip(
        screes, ["digits", "stocks, 2018 to 2022"], [load_digits().data, stocks], strict=True
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = sf.count_components(X)
        found.plot(ax).set_title(name)
        print(
            f"{name}: major {found.major}, rank {found.rank}",
            *(f"({each.message})" for each in caught),
        )

    clean = load_sample_image("flower.jpg").mean(axis=2)
    noisy = clean + 50 * np.random.default_rng(0).standard_normal(clean.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ModelWarning)  # a photograph has no true rank either
        images = {"noisy": noisy, "denoised": sf.denoise(noisy, noise="white")}
    for ax, (name, image) in zip(pictures, images.items(), strict=True):
        title = f"{name}: root mean square error {np.sqrt(np.mean((image - clean) ** 2)):.0f}"
        ax.imshow(image, cmap="gray", vmin=0, vmax=255)
        ax.set(title=title, xticks=[], yticks=[])
        print(title)
    figure.savefig(output, dpi=80)


if __name__ == "__main__":
    main()
