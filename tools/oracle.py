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

    def pdf_and_cdf(self, x):
        """Return the density and the distribution function at x > 0."""
        u, gamma = self.root(x), self.gamma
        height = (-1 / u).imag
        turn = mp.fsum(w * mp.arg(u - t) for t, w in self.atoms)
        for a, b, w in self.boxes:
            turn += w * ((u - a) * mp.log(u - a) - (u - b) * mp.log(u - b)).imag / (b - a)
        cdf = 1 + (float(x) * height - (1 - gamma) * mp.arg(u)) / (gamma * mp.pi) - turn / mp.pi
        return float(height / (gamma * mp.pi)), float(cdf)
