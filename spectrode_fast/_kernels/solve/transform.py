"""The Stieltjes transform: at scattered points, and carried along a contour by RK4."""

from ..basics import Complexes, Floats, Ints, Pair
from ..jit import inner, kernel
from ..sums.field import DIRECT, EXPANDED, REAL, Field, absolute, set_base
from ..sums.silverstein import evaluate, evaluate_real
from .bases import base_at_edge, set_coupled
from .rk4 import rk4_step, scaled
from .roots import NOWHERE, descend, project
from .support import X

# In the place of an edge to expand about. The second is for small z, with a row spectrum.
ANYWHERE = -1
NEAR_ZERO = -2
_NO_BASE = -3
_REACH = 4e-6  # leaves its cube, a relative error under 1e-16


@inner
def _use_base(field: Field, rows: Field | None, edges: Floats, edge: int) -> float:
    """Expand about an edge, or about a base that suits other points. Return z(base)."""
    if rows is None:
        if edge < 0 and field.excess <= 0:
            set_base(field, 0.0, 0.0, -field.excess, EXPANDED)
            return 0.0
    elif edge < 0:
        mode = EXPANDED if edge == NEAR_ZERO else DIRECT
        mass = rows.excess + 1.0
        set_base(field, 0.0, 0.0, 0.0, mode)
        set_base(rows, 0.0, 0.0, 0.0, mode)
        x = -1.0 if edge == NEAR_ZERO else 0.0
        set_coupled(field, mass + field.excess, 0.0, mass + field.excess, x)
        set_coupled(rows, mass, 0.0, mass, x)
        return 0.0
    base_at_edge(field, rows, edges[max(edge, 0)])
    return edges[max(edge, 0), X]


@inner
def _mirror(pair: Pair, lower: bool) -> Pair:
    return (pair[0].conjugate(), pair[1].conjugate()) if lower else pair


@inner
def _solve(field: Field, rows: Field | None, guess: Pair, target: complex) -> tuple[Pair, Pair]:
    """Return the root in the half-plane of `target`, and its derivative. Try `guess` first."""
    lower = target.imag < 0
    target = complex(target.real, abs(target.imag))
    root = project(field, rows, _mirror(guess, lower), target, _REACH)
    if not root.certified:
        root = descend(field, rows, target, _REACH)
    u, y = root.point
    point = complex(u.real, abs(u.imag)), complex(y.real, abs(y.imag))
    return _mirror(point, lower), _mirror(root.inverse, lower)


@kernel
def solve_points(
    field: Field, rows: Field | None, edges: Floats, z: Complexes, bases: Ints, out: Complexes
) -> None:
    """Solve at each finite z, expanding about the edge in `bases`. `out` gets rows of (u, y)."""
    current = _NO_BASE
    base = 0.0
    point = (0j, 0j)
    for n in range(z.size):
        if bases[n] != current:
            current = bases[n]
            point = (NOWHERE, NOWHERE)
            base = _use_base(field, rows, edges, current)
        if z[n] != base:
            point = _solve(field, rows, point, z[n] - base)[0]
        else:
            point = base_at_edge(field, rows, edges[current]) if current >= 0 else (0j, 0j)
        out[n, 0] = absolute(field, point[0])
        if rows is not None:
            out[n, 1] = absolute(rows, point[1])


@kernel
def carry(
    field: Field, edges: Floats, tau: Floats, path: Complexes, u: Complexes, slope: Complexes
) -> None:
    """Carry u along z = c(tau), through the given values of tau; also return z'(u).

    The rows of `path` are c and c' at each tau, and c' halfway from the tau before.
    """
    base = _use_base(field, None, edges, ANYWHERE)
    point = rate = (NOWHERE, 0j)
    for n in range(tau.size):
        if n > 0:
            speeds = path[2, n], path[1, n]
            point = rk4_step(field, None, point, rate, speeds, tau[n] - tau[n - 1])[0]
        point, inverse = _solve(field, None, point, path[0, n] - base)
        rate = scaled(inverse, path[1, n])
        u[n] = absolute(field, point[0])
        slope[n] = evaluate(field, point[0])[1]


@kernel
def real_map(field: Field, u: Floats, z: Floats, slope: Floats) -> None:
    """Compute z(u) and z'(u) at real points off the spectrum."""
    set_base(field, 0.0, 0.0, 0.0, REAL)
    for n in range(u.size):
        sums = evaluate_real(field, u[n])
        slope[n] = 1.0 - sums.phi
        z[n] = u[n] * (sums.rise + slope[n])
