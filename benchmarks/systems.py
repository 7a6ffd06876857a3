"""Systems whose drift is a few of about 100 monomials, and paths of them from plain NumPy."""

import itertools
from typing import NamedTuple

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

        def drift(y):
            found = np.zeros_like(y)
            for (state, factors), value in self.terms.items():
                found[state] += value * y[list(factors)].prod(0)
            return found

        h, y, rows = self.step / SUBSTEPS, rng.normal(size=(self.states, count)), []
        for _ in range(BURN_IN + self.steps + 1):
            for shock in self.sigma * h**0.5 * rng.normal(size=(SUBSTEPS, *y.shape)):
                first = drift(y)
                y = y + (first + drift(y + first * h + shock)) * h / 2 + shock
            rows.append(y)
        return np.array(rows[BURN_IN:]).transpose(2, 0, 1)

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
SYSTEMS = {
    "Lorenz 96": System(
        5, 2, ring(5, {(): 8, (0,): -1, (-1, 1): 1, (-2, -1): -1}), 4.0, 0.004, 8000
    ),
    "Linear ring": System(10, 1, ring(10, {(0,): -2, (1,): 1}), 1.0, 0.01, 8000),
    "Coupled wells": System(4, 3, ring(4, {(0,): 1, (0, 0, 0): -1, (1,): 0.6}), 1.2, 0.02, 8000),
}
