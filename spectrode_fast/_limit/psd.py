"""The population spectrum and its validation."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.precision import EPS
from .._base.types import Floats
from .._input import checks, limits
from .._input.spectra import distinct_positive, eigenvalues, semidefinite, symmetric_matrix
from .mixture import Mixture

_STATE_VERSION = 1
_NO_BOXES = np.empty((0, 3))


def _checked_weights(name: str, value: ArrayLike | None, count: int, owner: str) -> Floats:
    """Return a weight for each of the `count` entries of the argument `owner`; 1 by default."""
    if value is None:
        return np.ones(count)
    weights = checks.vector(name, value).astype(np.float64)
    if weights.size != count:
        raise ValueError(f"{name} has {weights.size} entries, but {owner} has {count}")
    bad = ~((weights >= 0) & (weights < math.inf))
    checks.reject(name, weights, bad, "finite and non-negative")
    return weights


def _checked_boxes(uniforms: ArrayLike, uniform_weights: ArrayLike | None) -> Floats:
    """Return rows of (a, b, weight), ascending, without those of no weight."""
    ends = checks.numeric("uniforms", uniforms).astype(np.float64)
    if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
        raise ValueError(f"uniforms must be a list of (a, b) pairs, got shape {ends.shape}")
    ends = ends.reshape(-1, 2)
    limits.require(len(ends), limits.UNIFORMS, "the number of uniforms")
    a, b = ends.T
    valid = (a >= 0) & (a < b) & (b < math.inf)
    if not valid.all():
        i = int(np.argmin(valid))
        raise ValueError(
            f"uniforms must have 0 <= a < b < inf, got {tuple(ends[i].tolist())} at index {i}"
        )
    weights = _checked_weights("uniform_weights", uniform_weights, len(ends), "uniforms")
    boxes = np.column_stack([ends, weights])[weights > 0]
    return boxes[np.lexsort(boxes.T[::-1])]


def _merge_ties(atoms: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the distinct values among ascending atoms, and the total weight of each."""
    tied = atoms[1:] == atoms[:-1]
    if not np.count_nonzero(tied):
        return atoms, weights
    starts = np.flatnonzero(np.concatenate([[True], ~tied]))
    return atoms[starts], np.add.reduceat(weights, starts)


def _normalised(atoms: Floats, weights: Floats, boxes: Floats) -> Mixture:
    """Scale all the weights, in place, to sum to 1. The atoms are distinct and ascending."""
    if atoms.size > 0 and atoms[0] == 0:
        atoms[0] = 0.0  # not -0.0
        at_zero = float(weights[0])
        positive = float(weights[1:].sum())
    else:
        at_zero = 0.0
        positive = float(weights.sum())
    if boxes.size:
        positive += float(boxes[:, 2].sum())
        boxes[:, 2] /= at_zero + positive
    weights /= at_zero + positive
    return Mixture(atoms, weights, boxes, (at_zero, positive))


def _checked_mixture(
    name: str,
    atoms: ArrayLike,
    weights: ArrayLike | None = None,
    uniforms: ArrayLike = (),
    uniform_weights: ArrayLike | None = None,
) -> Mixture:
    """Check the arguments of `PSD`. Errors call the atoms `name`."""
    has_weights = weights is not None
    atoms = eigenvalues(name, atoms, ascending=not has_weights)
    only_atoms = isinstance(uniforms, tuple) and not uniforms and uniform_weights is None
    boxes = _NO_BOXES if only_atoms else _checked_boxes(uniforms, uniform_weights)
    if atoms.size == 0 and np.size(uniforms) == 0:
        raise ValueError(f"{name} is empty: a spectrum needs an atom or a uniform component")
    weights = _checked_weights("weights", weights, atoms.size, name)
    if has_weights:
        order = np.argsort(atoms)
        order = order[weights[order] > 0]
        atoms = atoms[order]
        weights = weights[order]
    if atoms.size + len(boxes) == 0:
        raise ValueError("weights and uniform_weights must not all be zero")
    if has_weights or not only_atoms:
        # Dividing by a power of two keeps the sums finite and changes no digit.
        _, exponent = math.frexp(max(weights.max(initial=0), boxes[:, 2].max(initial=0)))
        weights = np.ldexp(weights, -exponent)
        boxes[:, 2] = np.ldexp(boxes[:, 2], -exponent)
    atoms, weights = _merge_ties(atoms, weights)
    return _normalised(atoms, weights, boxes)


@pickled_by_name
class PSD:
    """A population spectral distribution: a mixture of atoms and uniform components.

    Parameters
    ----------
    atoms : array_like
        Population eigenvalues, in any order. Ties and zeros are allowed. If some are negative by
        rounding, those of about that size count as zero, if a clear gap lies above them.
    weights : array_like, optional
        One for each atom; 1 by default.
    uniforms : sequence of (a, b)
        Components spread evenly over [a, b], with 0 <= a < b. They may overlap.
    uniform_weights : array_like, optional
        One for each uniform component; 1 by default. All weights are normalised together.

    Examples
    --------
    >>> psd = sf.PSD([3, 1, 3], uniforms=[(4, 5)])
    >>> psd.atoms, psd.weights, psd.uniform_weights
    (array([1., 3.]), array([0.25, 0.5 ]), array([0.25]))
    """

    __slots__ = ("_mixture",)
    _mixture: Mixture

    def __init__(
        self,
        atoms: ArrayLike = (),
        weights: ArrayLike | None = None,
        *,
        uniforms: ArrayLike = (),
        uniform_weights: ArrayLike | None = None,
    ) -> None:
        self._mixture = _checked_mixture("atoms", atoms, weights, uniforms, uniform_weights)

    @classmethod
    def from_covariance(cls, matrix: ArrayLike) -> "PSD":
        """Return the spectrum of a symmetric, positive semi-definite matrix.

        Examples
        --------
        >>> sf.PSD.from_covariance([[2, 1], [1, 2]]).atoms
        array([1., 3.])
        """
        values = np.linalg.eigvalsh(symmetric_matrix("matrix", matrix))
        return cls(semidefinite("matrix", values, matrix))

    @property
    def atoms(self) -> Floats:
        """The distinct atoms that have weight, ascending."""
        return checks.read_only(self._mixture.atoms)

    @property
    def weights(self) -> Floats:
        """The normalised weight of each of `atoms`."""
        return checks.read_only(self._mixture.weights)

    @property
    def uniforms(self) -> Floats:
        """The uniform components that have weight, as ascending rows of (a, b)."""
        return checks.read_only(self._mixture.boxes[:, :2])

    @property
    def uniform_weights(self) -> Floats:
        """The normalised weight of each of `uniforms`."""
        return checks.read_only(self._mixture.boxes[:, 2])

    def _key(self) -> tuple[bytes, ...]:
        return (
            self._mixture.atoms.tobytes(),
            self._mixture.weights.tobytes(),
            self._mixture.boxes.tobytes(),
        )

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, PSD) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        atoms = self._mixture.atoms
        boxes = self._mixture.boxes
        parts = []
        for count, noun in (atoms.size, "atom"), (len(boxes), "uniform"):
            if count:
                parts.append(f"{count} {noun}{'s' if count > 1 else ''}")
        ends = np.concatenate([atoms[:1], atoms[-1:], boxes[:, :2].ravel()])
        return f"<PSD: {' and '.join(parts)} in [{ends.min():.6g}, {ends.max():.6g}]>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": _STATE_VERSION,
            "atoms": self.atoms,
            "weights": self.weights,
            "boxes": checks.read_only(self._mixture.boxes),
            "totals": self._mixture.totals,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_stored_version(state, "PSD", _STATE_VERSION)
        # Copies, because arrays that came over a network may be read-only.
        atoms, weights, boxes = (
            np.array(state[key], dtype=np.float64, order="C")
            for key in ("atoms", "weights", "boxes")
        )
        self._mixture = Mixture(atoms, weights, boxes, state["totals"])


@functools.lru_cache(8)
def _equal_weights(count: int) -> Floats:
    return np.full(count, 1 / count)  # shared, since a PSD never changes its arrays


def mixture(psd: PSD) -> Mixture:
    """Return the numbers of a PSD. The rest of the package reads them only through this."""
    return psd._mixture


def _from_mixture(numbers: Mixture) -> PSD:
    psd = PSD.__new__(PSD)
    psd._mixture = numbers
    return psd


def as_psd(value: PSD | ArrayLike, name: str = "psd") -> PSD:
    """Return a PSD, or the PSD of a plain array of eigenvalues."""
    if isinstance(value, PSD):
        return value
    atoms = distinct_positive(value)
    if atoms is None:
        return _from_mixture(_checked_mixture(name, value))
    # The usual case, which must cost little beside a solve.
    totals = 0.0, float(atoms.size)
    return _from_mixture(Mixture(atoms, _equal_weights(atoms.size), _NO_BOXES, totals))


def as_row_spectrum(value: PSD | ArrayLike | None) -> PSD | None:
    """Return a row spectrum scaled to mean 1, or None."""
    if value is None:
        return None
    psd = as_psd(value, "row_spectrum")
    unscaled = mixture(psd)
    mean = unscaled.mean()
    if not mean > 0:
        raise ValueError("row_spectrum must not be all zero")
    if abs(mean - 1) <= 8 * EPS:  # scaled already, to rounding
        return psd
    atoms = unscaled.atoms / mean
    have_merged = not (atoms[1:] > atoms[:-1]).all()
    has_underflowed = atoms.size > 0 and atoms[0] == 0 and unscaled.atoms[0] > 0
    if have_merged or has_underflowed:
        scaled = _checked_mixture(
            "atoms", atoms, unscaled.weights, psd.uniforms, psd.uniform_weights
        )
    else:
        scaled = unscaled._replace(atoms=atoms)
    boxes = unscaled.boxes / [mean, mean, 1.0]
    boxes[:, 1] = np.maximum(boxes[:, 1], np.nextafter(boxes[:, 0], math.inf))  # a < b, still
    return _from_mixture(scaled._replace(boxes=boxes))
