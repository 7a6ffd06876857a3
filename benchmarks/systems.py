"""Systems whose drift is a few of about 100 monomials; and their paths, made without jaxsde."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

SUBSTEPS, BURN_IN = 10, 500


class System(NamedTuple):
    states: int
    degree: int
    terms: dict  # from a state and the states that a monomial multiplies, to its coefficient
    sigma: float
    step: float
    steps: int

    @property
    def monomials(self):
        return [
            each
            for degree in range(self.degree + 1)
            for each in itertools.combinations_with_replacement(range(self.states), degree)
        ]

    @property
    def coefficients(self):
        found = np.zeros((self.states, len(self.monomials)))
        for (state, factors), value in self.terms.items():
            found[state, self.monomials.index(tuple(sorted(factors)))] = value
        return found

    def paths(self, count, rng):
        """By Heun's method, at a tenth of the step."""
        h = self.step / SUBSTEPS

        def drift(y):
            found = [0] * self.states
            for (state, factors), value in self.terms.items():
                found[state] += value * math.prod(y[i] for i in factors)
            return jnp.stack(found)

        def substep(y, shock):
            first = drift(y)
            return y + (first + drift(y + first * h + shock)) * h / 2 + shock, None

        step = jax.jit(lambda y, shocks: jax.lax.scan(substep, y, shocks)[0])
        y, rows = rng.normal(size=(self.states, count)), []
        for _ in range(BURN_IN + self.steps + 1):
            y = np.asarray(step(y, self.sigma * h**0.5 * rng.normal(size=(SUBSTEPS, *y.shape))))
            rows.append(y)
        return np.array(rows[BURN_IN:]).transpose(2, 0, 1)

    def weakest(self, y):
        """The least of the true coefficients, in standard errors of a fit of those alone."""
        design = np.array([y[:, list(each)].prod(1) for each in self.monomials])
        sizes = []
        for row in self.coefficients:
            own = design[row != 0]
            variances = self.sigma**2 / self.step * np.linalg.inv(own @ own.T).diagonal()
            sizes += list(np.abs(row[row != 0]) / variances**0.5)
        return min(sizes)

    def spiked(self, ys, rng, share=0.005, size=20):
        """A share of the readings is displaced, with an s.d. of so many steps' noise."""
        hit = rng.random((*ys.shape[:2], 1)) < share
        return ys + hit * size * self.sigma * self.step**0.5 * rng.normal(size=ys.shape)


def ring(states, terms):
    """The same terms for each state, given by their places relative to it."""
    return {
        (i, tuple((i + k) % states for k in factors)): value
        for i in range(states)
        for factors, value in terms.items()
    }


LORENZ = {(0, (0,)): -10, (0, (1,)): 10, (1, (0,)): 28, (1, (1,)): -1, (1, (0, 2)): -1}
LORENZ |= {(2, (2,)): -8 / 3, (2, (0, 1)): 1}
LORENZ_96 = ring(5, {(): 8, (0,): -1, (-1, 1): 1, (-2, -1): -1})
# Each is long enough that its weakest term can be seen at all; `weakest` says by how much.
SYSTEMS = {
    "Lorenz 96": System(5, 2, LORENZ_96, 3.0, 0.008, 4000),
    "Linear ring": System(10, 1, ring(10, {(0,): -2, (1,): 1}), 1.0, 0.06, 4000),
}
