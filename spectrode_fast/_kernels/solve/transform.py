"""The Stieltjes transform: at scattered points, and carried along a contour by RK4."""

import math

from ..basics import Complexes, Floats, Ints
from ..jit import inner, kernel
from ..sums.field import ANCHOR, OFFSET, Field, set_base
from ..sums.silverstein import evaluate, evaluate_real
from .rk4 import rk4_step
from .roots import Root, descend, project
from .support import CURVATURE, ROOT_ANCHOR, ROOT_OFFSET, X

_LAST_STEP = 1e-8  # leaves a relative error of 1e-16


@inner
def _use_base(field: Field, edges: Floats, row: int) -> float:
    """Expand about an edge, or for row -1 about a base that suits any z. Return z(base)."""
    if (row < 0 and field.excess <= 0) or (row == 0 and edges[0, CURVATURE] == 0):
        set_base(field, 0.0, 0.0, -field.excess, True)
        return 0.0
    row = max(row, 0)
    set_base(field, edges[row, ROOT_ANCHOR], edges[row, ROOT_OFFSET], 0.0, True)
    return edges[row, X]


@inner
def _solve(field: Field, guess: complex, target: complex) -> Root:
    """Find the root in the half-plane of `target`, from `guess` if that leads to it."""
    lower = target.imag < 0
    if lower:
        guess, target = guess.conjugate(), target.conjugate()
    root = project(field, guess, target, _LAST_STEP)
    if not root[3]:
        root = descend(field, target, _LAST_STEP)
    delta = complex(root[0].real, abs(root[0].imag))
    if lower:
        return delta.conjugate(), root[1].conjugate(), root[2], root[3]
    return delta, root[1], root[2], root[3]


@inner
def _absolute(field: Field, delta: complex) -> complex:
    return complex(field.state[ANCHOR] + (field.state[OFFSET] + delta.real), delta.imag)


@kernel
def solve_points(field: Field, edges: Floats, z: Complexes, rows: Ints, u: Complexes) -> None:
    """Solve for u at each finite z, expanding about the edge in `rows` (-1 for none)."""
    current, base, delta = -2, 0.0, 0j
    for n in range(z.size):
        if rows[n] != current:
            current, delta = rows[n], complex(math.nan, math.nan)
            base = _use_base(field, edges, current)
        delta = _solve(field, delta, z[n] - base)[0] if z[n] != base else 0j
        u[n] = _absolute(field, delta)


@kernel
def resolvent_means(field: Field, u: Complexes, out: Complexes) -> None:
    """Compute E[u / (u - t)] over the positive part of the spectrum."""
    set_base(field, 0.0, 0.0, 0.0, True)
    for n in range(u.size):
        bend = evaluate(field, u[n])[0]
        out[n] = complex(bend.real / field.gamma, bend.imag / field.gamma)


@kernel
def carry(
    field: Field, edges: Floats, tau: Floats, path: Complexes, u: Complexes, slope: Complexes
) -> None:
    """Carry u along z = c(tau), through the given values of tau; also return z'(u).

    The rows of `path` are c and c' at each tau, and c' halfway from the tau before.
    """
    base = _use_base(field, edges, -1)
    delta = rate = complex(math.nan, math.nan)
    for n in range(tau.size):
        if n > 0:
            delta = rk4_step(field, delta, rate, path[2, n], path[1, n], tau[n] - tau[n - 1])
        delta, inverse, _, _ = _solve(field, delta, path[0, n] - base)
        rate = path[1, n] * inverse
        u[n], slope[n] = _absolute(field, delta), evaluate(field, delta)[1]


@kernel
def real_map(field: Field, u: Floats, z: Floats, slope: Floats) -> None:
    """Compute z(u) and z'(u) at real points off the spectrum."""
    set_base(field, 0.0, 0.0, 0.0, False)
    for n in range(u.size):
        _, phi, _, ratio, _ = evaluate_real(field, u[n])
        slope[n] = 1.0 - phi
        z[n] = u[n] * (ratio + slope[n])
