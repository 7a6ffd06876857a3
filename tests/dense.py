"""Linear models in plain NumPy: exact steps, exact paths, and the joint law of all readings."""

import numpy as np
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal


def exact_step(slope, root, h):
    """The matrix that carries a state over `h`, and the covariance that is added (Van Loan)."""
    slope, root = np.atleast_2d(slope), np.atleast_2d(root)
    doublings = max(0, int(np.ceil(np.log2(h * np.abs(slope).sum() + 1e-300))))
    block = np.block([[-slope, root @ root.T], [0 * slope, slope.T]])
    whole, size = expm(block * h / 2**doublings), len(slope)
    carry = whole[size:, size:].T
    cov = carry @ whole[:size, size:]
    for _ in range(doublings):
        carry, cov = carry @ carry, cov + carry @ cov @ carry.T
    return carry, cov


def stationary_cov(slope, root):
    slope, root = np.atleast_2d(slope), np.atleast_2d(root)
    return solve_continuous_lyapunov(slope, -root @ root.T)


def exact_paths(slope, root, t, rng, paths=1):
    """Stationary paths about zero, by path, time and state."""
    size = len(np.atleast_2d(slope))
    y = [rng.multivariate_normal(np.zeros(size), stationary_cov(slope, root), paths)]
    lengths, which = np.unique(np.diff(t).round(12), return_inverse=True)
    steps = [exact_step(slope, root, h) for h in lengths]
    steps = [(carry, np.linalg.cholesky(cov)) for carry, cov in steps]
    for carry, spread in (steps[index] for index in which):
        y.append(y[-1] @ carry.T + rng.normal(size=(paths, size)) @ spread.T)
    return np.stack(y, 1)


class Dense:
    """All states and readings as one normal vector: `design @ first state + noise`.

    Args:
        steps: The carry and covariance of each step.
        read: The matrix of a reading, or one for each time.
        errors: The covariance of each reading's error.
        start: The mean and covariance of the first state; None is flat.
    """

    def __init__(self, steps, read, errors, start=None):
        size = len(steps[0][0])
        rows = [np.eye(size, size * (len(steps) + 1))]
        for index, (carry, _) in enumerate(steps, 1):
            rows.append(carry @ rows[-1] + np.eye(size, rows[0].shape[1], index * size))
        mixing, self.flat = np.concatenate(rows), start is None
        self.first, first_cov = (np.zeros(size), np.zeros((size, size))) if self.flat else start
        self.design = mixing[:, :size]
        self.cov = mixing @ block_diag(first_cov, *(cov for _, cov in steps)) @ mixing.T
        self.read = block_diag(*np.broadcast_to(read, (len(rows), *np.shape(read)[-2:])))
        self.errors = block_diag(*errors)

    def _parts(self, y):
        seen = np.flatnonzero(~np.isnan(y.ravel()))
        read = self.read[seen]
        cov = read @ self.cov @ read.T + self.errors[np.ix_(seen, seen)]
        return y.ravel()[seen], read, read @ self.design, cov

    def _log_density(self, y):
        values, _, design, cov = self._parts(y)
        if not self.flat:
            return multivariate_normal(design @ self.first, cov).logpdf(values)
        # A flat start leaves the density of the contrasts, up to a constant.
        contrasts = np.linalg.svd(design)[0][:, design.shape[1] :]
        inner = contrasts.T @ cov @ contrasts
        rest = multivariate_normal(cov=inner).logpdf(contrasts.T @ values) if inner.size else 0
        return rest - np.linalg.slogdet(design.T @ design)[1] / 2

    def loglik(self, y, given=0):
        """Of the readings after the first `given` times, conditional on those."""
        early = y.copy()
        early[given:] = np.nan
        return self._log_density(y) - (self._log_density(early) if given else 0)

    def smoothed(self, y):
        """The conditional mean and covariance of all the states, by kriging."""
        values, read, design, cov = self._parts(y)
        link, extra = self.cov @ read.T, design.shape[1] * self.flat
        system = np.block([[cov, design[:, :extra]], [design.T[:extra], np.zeros((extra,) * 2)]])
        targets = np.concatenate([link.T, self.design.T[:extra]])
        weights = np.linalg.solve(system, targets)
        mean = self.design @ self.first + weights[: len(values)].T @ (values - design @ self.first)
        return mean, self.cov - weights.T @ targets
