"""How many components to keep, and denoising a stack of patches.

A noisy photograph is cut into tiles, and each tile into small patches. A tile is then a matrix with
a row for each patch. How many of its principal components are picture, and how many are noise? No
one number serves, since the sky needs none and the roofs need many.

`count_components` answers for one matrix, with two counts. `major` is the number to keep for a
summary, as parallel analysis finds it. `rank` is the number that can be told from the noise,
however small, and is the one that matters for denoising. `denoise` takes the whole stack, counts in
each matrix, and shrinks what it keeps. It is not told the noise's level.

Fine detail fades into the noise with no clear break, so a busy tile has no true rank.
`count_components` warns of that in a few tiles. The denoising does not need an exact rank.

The photograph ships with scikit-learn, which credits it to danielbuechele (CC BY 2.0).
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

import spectrode_fast as sf

TILES = 6  # along each side of the picture
PATCHES = 12  # along each side of a tile
PIXELS = 4  # along each side of a patch
SIDE = TILES * PATCHES * PIXELS


def to_stack(image):
    """Return a matrix for each tile, with a row for each patch: (36, 144, 48)."""
    blocks = image.reshape(TILES, PATCHES, PIXELS, TILES, PATCHES, PIXELS, 3)
    return blocks.transpose(0, 3, 1, 4, 2, 5, 6).reshape(TILES**2, PATCHES**2, -1)


def to_image(stack):
    blocks = stack.reshape(TILES, TILES, PATCHES, PATCHES, PIXELS, PIXELS, 3)
    return blocks.transpose(0, 2, 4, 1, 3, 5, 6).reshape(SIDE, SIDE, 3)


clean = load_sample_image("china.jpg")[20 : 20 + SIDE, 120 : 120 + SIDE].astype(float)
noisy = clean + np.random.default_rng(0).normal(scale=30, size=clean.shape)
stack = to_stack(noisy)

with warnings.catch_warnings(action="ignore", category=sf.ModelWarning):  # see above
    counts = [sf.count_components(tile, noise="white") for tile in stack]
ranks = np.array([count.rank for count in counts])
busiest = counts[ranks.argmax()]
print(f"The ranks run from {ranks.min()} to {ranks.max()}.")
print(f"In the busiest tile, major is {busiest.major} and rank is {busiest.rank}.")

denoised = to_image(sf.denoise(stack, noise="white"))
for name, image in ("noisy", noisy), ("denoised", denoised):
    print(f"Root mean squared error, {name}: {np.sqrt(np.mean((image - clean) ** 2)):.1f}")

figure, axes = plt.subplot_mosaic("ab;cd", figsize=(7, 7), layout="constrained")
for key, title, image in ("a", "Noisy", noisy), ("b", "Denoised", denoised):
    axes[key].imshow(np.clip(image / 255, 0, 1))
    axes[key].set(title=title, xticks=[], yticks=[])
axes["c"].imshow(ranks.reshape(TILES, TILES), cmap="Blues", vmax=2 * ranks.max())
for (row, column), rank in np.ndenumerate(ranks.reshape(TILES, TILES)):
    axes["c"].text(column, row, rank, ha="center", va="center")
axes["c"].set(title="The rank of each tile", xticks=[], yticks=[])
busiest.plot(axes["d"]).set_title("The busiest tile")
figure.savefig("components_and_patches.png")
