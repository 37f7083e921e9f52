"""The limit spectrum in 60-digit arithmetic, by plain bisection and Newton's method.

It shares no code with the package, and is slow: the tests and the reference values rest on it.
"""

import itertools

from mpmath import mp

mp.dps = 60


class Oracle:
    """The ESD of atoms and uniform components, in the variable u = -1/v."""

    def __init__(self, gamma, atoms=(), weights=None, uniforms=(), uniform_weights=None):
        weights = [1] * len(atoms) if weights is None else weights
        uniform_weights = [1] * len(uniforms) if uniform_weights is None else uniform_weights
        total = mp.fsum(map(float, [*weights, *uniform_weights]))
        self.gamma = mp.mpf(float(gamma))
        self.atoms = [
            (mp.mpf(float(t)), float(w) / total) for t, w in zip(atoms, weights, strict=True)
        ]
        self.boxes = [
            (mp.mpf(float(a)), mp.mpf(float(b)), float(w) / total)
            for (a, b), w in zip(uniforms, uniform_weights, strict=True)
        ]
        self.zero_weight = mp.fsum(w for t, w in self.atoms if t == 0)
        self.mass_at_zero = max(self.zero_weight, 1 - 1 / self.gamma)

    def _sums(self, u):
        """Return z(u), phi(u) = 1 - z'(u), and -phi'(u)/2."""
        once = twice = thrice = 0
        for t, w in self.atoms:
            if t:
                ratio = t / (u - t)
                once, twice = once + w * ratio, twice + w * ratio**2
                thrice += w * ratio**3 / t
        for a, b, w in self.boxes:
            log, product = mp.log((u - a) / (u - b)) / (b - a), (u - a) * (u - b)
            once += w * (u * log - 1)
            twice += w * (1 - 2 * u * log + u**2 / product)
            thrice += w * (log - 2 * u / product + u**2 * (2 * u - a - b) / (2 * product**2))
        return u * (1 + self.gamma * once), self.gamma * twice, self.gamma * thrice

    def _edge(self, outside, inside):
        """Bisect between a point where phi < 1 and one where it is above."""
        for _ in range(110):
            middle = (outside + inside) / 2
            outside, inside = (middle, inside) if self._sums(middle)[1] < 1 else (outside, middle)
        return self._sums(outside)[0]

    def _dip(self, low, high):
        """Return a point between two components where the convex phi is below 1, or None."""
        for _ in range(70):
            middle = (low + high) / 2
            _, phi, falling = self._sums(middle)
            if phi < 1:
                return middle
            if phi - 2 * abs(falling) * (high - low) > 1:  # so is the tangent, throughout
                return None
            low, high = (middle, high) if falling > 0 else (low, middle)
        return None

    def intervals(self):
        """Return the support, as pairs of floats."""
        pieces = sorted([(t, t) for t, _ in self.atoms if t] + [box[:2] for box in self.boxes])
        reach = list(itertools.accumulate((high for _, high in pieces), max))
        far = reach[-1] * (2 + 2 * self.gamma)
        excess = self.gamma * (1 - self.zero_weight) - 1
        touches = abs(excess) < 1e-40 or (pieces[0][0] == 0 and excess < 0)
        edges = [0 if touches else self._edge(-far if excess > 0 else 0 * far, pieces[0][0])]
        for left, (right, _) in zip(reach, pieces[1:], strict=False):
            if left < right and (dip := self._dip(left, right)) is not None:
                edges += [self._edge(dip, left), self._edge(dip, right)]
        edges.append(self._edge(far, reach[-1]))
        return [[float(edges[i]), float(edges[i + 1])] for i in range(0, len(edges), 2)]

    def _newton(self, u, z, digits):
        for _ in range(25):
            value, phi, _ = self._sums(u)
            step = (z - value) / (1 - phi)
            u += step
            if u.imag <= 0:
                return None
            if abs(step) < u.imag * mp.mpf(10) ** -digits:
                return u
        return None

    def root(self, z):
        """Return u(z), by coming down from far above. Only one root has Im u > 0."""
        z = mp.mpc(z)
        if z.imag < 0:
            return self.root(z.conjugate()).conjugate()
        z += 1j * abs(z) * mp.mpf(10) ** -40
        ends = [t for t, _ in self.atoms] + [b for _, b, _ in self.boxes]
        height = abs(z) + 10 * max(ends) * (1 + self.gamma)
        u, factor = z + 1j * height, mp.mpf(4)
        while height > z.imag / 100:
            lower = self._newton(u, z + 1j * height / factor, 3)
            if lower is None:
                factor = mp.sqrt(factor)
                assert factor > 1.0001, f"no root at {z}"
            else:
                u, height, factor = lower, height / factor, min(factor**2, 1e6)
        return self._newton(u, z, 10)

    def stieltjes(self, z):
        """Return m(z)."""
        return complex((-1 / self.root(z) + (1 - self.gamma) / mp.mpc(z)) / self.gamma)

    def turn(self, u):
        """Return the mean of arg(u - t)."""
        turn = mp.fsum(w * mp.arg(u - t) for t, w in self.atoms)
        for a, b, w in self.boxes:
            turn += w * ((u - a) * mp.log(u - a) - (u - b) * mp.log(u - b)).imag / (b - a)
        return turn

    def pdf_and_cdf(self, x):
        """Return the density and the distribution function at x > 0."""
        u, gamma = self.root(x), self.gamma
        height, turn = (-1 / u).imag, self.turn(u)
        cdf = 1 + (float(x) * height - (1 - gamma) * mp.arg(u)) / (gamma * mp.pi) - turn / mp.pi
        return float(height / (gamma * mp.pi)), float(cdf)


class RowOracle:
    """The ESD with a row spectrum. Each side is an `Oracle`, and they meet in g.

    It has no scan: `edge_near` refines an edge, and the density shows what lies between two.
    """

    def __init__(self, gamma, columns, rows):
        self.gamma, self.sides = mp.mpf(float(gamma)), [Oracle(gamma, **columns), Oracle(1, **rows)]
        rows = self.sides[1]
        mean = mp.fsum(t * w for t, w in rows.atoms)
        mean += mp.fsum(w * (a + b) / 2 for a, b, w in rows.boxes)
        rows.atoms = [(t / mean, w) for t, w in rows.atoms]
        rows.boxes = [(a / mean, b / mean, w) for a, b, w in rows.boxes]
        self.mass_at_zero = max(self.sides[0].zero_weight, 1 - (1 - rows.zero_weight) / self.gamma)

    def _side(self, k, u):
        """Return g, and A or B."""
        z, phi, _ = self.sides[k]._sums(u)
        return 1 - z / u, phi

    def _newton(self, point, z, digits):
        u, y = point
        for _ in range(25):
            (g, a), (h, b) = self._side(0, u), self._side(1, y)
            miss = mp.log(-z / (u * y * g))
            m = (miss * (b - h) - (g - h)) / (a / g * (b - h) + a - g)
            du, dy = u * m, y * (miss - a / g * m)
            u, y = u + du, y + dy
            if min(u.imag, y.imag) <= 0:
                return None
            if max(abs(du) / u.imag, abs(dy) / y.imag) < mp.mpf(10) ** -digits:
                return u, y
        return None

    def root(self, z):
        """Return u and y, by coming down from far above."""
        z = mp.mpc(z) + 1j * abs(z) * mp.mpf(10) ** -35
        tops = [max(each[-2] for each in side.atoms + side.boxes) for side in self.sides]
        height = abs(z) + 100 * tops[0] * tops[1] * (1 + self.gamma)
        point = z + 1j * height, -1 / self._side(0, z + 1j * height)[0]
        factor = mp.mpf(2)
        while height > z.imag / 100:
            lower = self._newton(point, z + 1j * height / factor, 3)
            if lower is None:
                factor = mp.sqrt(factor)
                assert factor > 1.0001, f"no root at {z}"
            else:
                point, height, factor = lower, height / factor, min(factor**2, 1e6)
        return self._newton(point, z, 10)

    def edge_near(self, x):
        """Return the edge next to x, a point just outside the support."""

        def conditions(u, y):
            (g, a), (h, b) = self._side(0, u * start[0]), self._side(1, y * start[1])
            return g / h - 1, a * b / g**2 - 1

        start = [each.real for each in self.root(x)]
        u, y = mp.findroot(conditions, (1, 1), tol=1e-50, maxsteps=50)
        return float(-u * y * start[0] * start[1] * self._side(0, u * start[0])[0])

    def stieltjes(self, z):
        """Return m(z)."""
        if z.imag < 0:
            return self.stieltjes(z.conjugate()).conjugate()
        return complex((self._side(0, self.root(z)[0])[0] / self.gamma - 1) / mp.mpc(z))

    def pdf_and_cdf(self, x):
        """Return the density and the distribution function at x > 0."""
        point = self.root(x)
        g = self._side(0, point[0])[0]
        turns = [side.turn(u) - mp.arg(u) for side, u in zip(self.sides, point, strict=True)]
        above = (turns[0] + (turns[1] - g.imag) / self.gamma) / mp.pi
        return float(g.imag / (self.gamma * mp.pi * float(x))), float(1 - above)
