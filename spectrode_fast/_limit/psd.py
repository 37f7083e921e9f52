"""The population spectrum and its validation."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.pickling import check_stored_version, pickled_by_name
from .._base.types import Floats
from .._input import checks, limits
from .._input.spectra import distinct_positive, eigenvalues, semidefinite, symmetric_matrix
from .mixture import Mixture

_STATE_VERSION = 1
_EPS = 2.0**-52
_NO_BOXES = np.empty((0, 3))


def _weights(name: str, value: Any, count: int, owner: str) -> Floats:
    if value is None:
        return np.ones(count)
    weights = checks.vector(name, value).astype(np.float64)
    if weights.size != count:
        raise ValueError(f"{name} has {weights.size} entries, but {owner} has {count}")
    bad = ~((weights >= 0) & (weights < math.inf))
    checks.reject(name, weights, bad, "finite and non-negative")
    return weights


def _boxes(uniforms: Any, uniform_weights: Any) -> Floats:
    """Return rows of (a, b, weight), ascending, without those of no weight."""
    ends = checks.numeric("uniforms", uniforms).astype(np.float64)
    if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
        raise ValueError(f"uniforms must be a list of (a, b) pairs, got shape {ends.shape}")
    ends = ends.reshape(-1, 2)
    limits.require(len(ends), limits.UNIFORMS, "the number of uniforms")
    valid = (ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1]) & (ends[:, 1] < math.inf)
    if not valid.all():
        i = int(np.argmin(valid))
        raise ValueError(
            f"uniforms must have 0 <= a < b < inf, got {tuple(ends[i].tolist())} at index {i}"
        )
    weights = _weights("uniform_weights", uniform_weights, len(ends), "uniforms")
    boxes = np.column_stack([ends, weights])[weights > 0]
    return boxes[np.lexsort(boxes.T[::-1])]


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
        self._build("atoms", atoms, weights, uniforms, uniform_weights)

    def _build(
        self, name: str, atoms: Any, weights: Any, uniforms: Any, uniform_weights: Any
    ) -> None:
        t = eigenvalues(name, atoms, ascending=weights is None)
        plain = isinstance(uniforms, tuple) and not uniforms and uniform_weights is None
        boxes = _NO_BOXES if plain else _boxes(uniforms, uniform_weights)
        if t.size == 0 and np.size(uniforms) == 0:
            raise ValueError(f"{name} is empty: a spectrum needs an atom or a uniform component")
        w = _weights("weights", weights, t.size, name)
        if weights is not None:
            order = np.argsort(t)
            order = order[w[order] > 0]
            t, w = t[order], w[order]
        if t.size + len(boxes) == 0:
            raise ValueError("weights and uniform_weights must not all be zero")
        if weights is not None or not plain:
            # A power of two keeps the sums finite and changes no digit.
            exponent = math.frexp(max(w.max(initial=0), boxes[:, 2].max(initial=0)))[1]
            w, boxes[:, 2] = np.ldexp(w, -exponent), np.ldexp(boxes[:, 2], -exponent)
        tied = t[1:] == t[:-1]
        if np.count_nonzero(tied):
            starts = np.flatnonzero(np.concatenate([[True], ~tied]))
            t, w = t[starts], np.add.reduceat(w, starts)
        zeros = int(t.size > 0 and t[0] == 0)
        if zeros:
            t[0] = 0.0  # not -0.0
        at_zero = float(w[0]) if zeros else 0.0
        positive = float(w[zeros:].sum()) + (0.0 if plain else float(boxes[:, 2].sum()))
        w /= at_zero + positive
        if not plain:
            boxes[:, 2] /= at_zero + positive
        self._mixture = Mixture(t, w, boxes, (at_zero, positive))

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
        parts = []
        for count, noun in (
            (self._mixture.atoms.size, "atom"),
            (len(self._mixture.boxes), "uniform"),
        ):
            if count:
                parts.append(f"{count} {noun}{'s' if count > 1 else ''}")
        ends = np.concatenate(
            [self._mixture.atoms[:1], self._mixture.atoms[-1:], self._mixture.boxes[:, :2].ravel()]
        )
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
    t = distinct_positive(value)
    if t is not None:  # the usual case, which must cost little beside a solve
        return _from_mixture(Mixture(t, _equal_weights(t.size), _NO_BOXES, (0.0, float(t.size))))
    psd = PSD.__new__(PSD)
    psd._build(name, value, None, (), None)
    return psd


def as_rows(value: PSD | ArrayLike | None) -> PSD | None:
    """Return a row spectrum scaled to mean 1, or None."""
    if value is None:
        return None
    psd = as_psd(value, "row_spectrum")
    given = mixture(psd)
    mean = given.mean()
    if not mean > 0:
        raise ValueError("row_spectrum must not be all zero")
    if abs(mean - 1) <= 8 * _EPS:
        return psd
    atoms = given.atoms / mean
    if (atoms[1:] > atoms[:-1]).all() and atoms[:1].all() == given.atoms[:1].all():
        scaled = given._replace(atoms=atoms)
    else:  # rounding has merged some
        scaled = mixture(
            PSD(atoms, given.weights, uniforms=psd.uniforms, uniform_weights=psd.uniform_weights)
        )
    boxes = given.boxes / [mean, mean, 1.0]
    boxes[:, 1] = np.maximum(boxes[:, 1], np.nextafter(boxes[:, 0], math.inf))
    return _from_mixture(scaled._replace(boxes=boxes))
