"""What one fit's residuals show: outliers, noise, averaging and dependence, with their harm."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._data.finding import Cause, Finding
from .._estimation.leak import each_alone, leak
from .._numerics.long_run import long_run_covariance
from . import signs
from .evidence import Evidence, Mask, Rows

_GROSS = 6.0  # local standard deviations
_ROUNDS = 4
_CENTRAL = 0.7  # of the steps, those whose states are least far out
_CLEARER = 0.8  # the residuals' scale under their drift, over that under the fit's
_NEIGHBOURS = 15  # on each side
_SCALE_LAM = 0.5
_SWAMPED = 0.25  # the share of the variance, at most, that is not due to gross outliers
_ONE_SIDED = 3.0  # standard errors


def departures(evidence: Evidence) -> Iterator[Finding]:
    """All that are sure, however harmless. Gross outliers are set aside first."""
    tested = evidence.count >= signs.FEWEST
    limit = partial(signs.limit, states=len(tested))
    tails = signs.has_heavy_tails(signs.unit(evidence.score, evidence.valid), evidence.count)
    tails &= tested & (not evidence.heavy)
    rest = _without_gross(evidence, tails) if tails.any() else evidence
    gross = evidence.valid & ~rest.valid
    plain = signs.unit(rest.score, rest.valid)
    z = np.where(tails[:, None], rest.score / _core_scale(rest.score, rest.valid), plain)
    long, large = signs.long_steps(rest), signs.sizes(z, rest.valid)
    uneven = np.abs(signs.unevenness(large, long, rest.count)) > limit(signs.UNEVEN)
    # What is gross depends on its neighbours, so to leave it out would make false clusters.
    every = signs.sizes(np.where(gross, _GROSS, z), evidence.valid)
    spread = np.where(tails, signs.paired(every, evidence.count), 1)
    clustered = signs.memory(every, evidence.count) > limit(signs.CLUSTERED) * spread
    clustered &= not evidence.heavy
    lasting = signs.memory(plain, rest.count) > limit(signs.LASTING)
    # Weights keep the spikes that are too small to stand out from passing for noise.
    lams = tails * np.minimum(0.1 + 3 * gross.sum(-1) / evidence.count, 0.4)
    tamed = z * np.exp(-lams[:, None] * z**2 / 2)
    nearness = signs.nearness(rest)
    reversal = signs.lag_one(signs.unit(tamed, rest.valid), nearness, rest.count)

    swamped = (_squares(rest) < _SWAMPED * _squares(evidence)) & (not evidence.lam.any())
    if (swamped & ~(clustered & ~lasting & (reversal < limit(signs.SMOOTH)))).any():
        # The estimates are so far off that the other tests would only detect that.
        for state in np.flatnonzero(tails).tolist():
            for finding in _outlying(evidence, state, gross & evidence.only(state), z, False):
                yield finding._replace(ruinous=bool(swamped[state]))
        return
    for state in np.flatnonzero(tested).tolist():
        suspected, found = map(limit, signs.NOISY_AMONG_OUTLIERS if tails[state] else signs.NOISY)
        if noisy := not suspected <= reversal[state] <= limit(signs.SMOOTH):
            finding = _correlated(rest, state, z, tamed, nearness)
            yield finding._replace(doubt=float(found < reversal[state] < 0))
        if uneven[state] and not noisy:
            rows = long & rest.only(state)
            spread = np.sqrt(np.mean(z[rows] ** 2) / np.mean(z[rest.only(state) & ~long] ** 2))
            yield Finding(Cause.CLOCK, state, spread, rest.shift_from(rows))
        doubt = 0.0
        if clustered[state] or lasting[state]:
            yield (finding := _dependent(rest, state, bool(clustered[state])))
            # Outliers are judged by standard errors that allow for the clustering.
            doubt = 1 - 1 / finding.largest_widening if clustered[state] else 0.0
        if tails[state]:
            explained = bool(clustered[state] or (uneven[state] and long[state].any()))
            for finding in _outlying(evidence, state, gross & evidence.only(state), z, explained):
                yield finding._replace(doubt=doubt)
        if tails[state] and evidence.lam.any():
            yield from _one_sided(evidence, state)


def _without_gross(evidence: Evidence, tails: np.ndarray) -> Evidence:
    if evidence.lam.any():
        # A robust fit has discounted those steps in every state.
        return evidence.refitted_without(evidence.valid & _gross(evidence)[tails].any(0))
    # A spike is also a state that is far out, and many of them bend the drift until they fit it.
    leverage, used = evidence.leverage(), evidence.valid.any(0)
    far = evidence.valid & (leverage > np.quantile(leverage[used], _CENTRAL))
    central = evidence.recentred_without(far)
    cores = [_core_scale(x.score, x.valid) for x in (central, evidence)]
    if (cores[0] < _CLEARER * cores[1]).any():
        evidence = evidence.refitted_without(_gross(central) & tails[:, None])
    # Outliers that have bent the drift hide smaller ones, so the search is repeated.
    for _ in range(_ROUNDS):
        if not (more := _gross(evidence) & tails[:, None]).any():
            break
        evidence = evidence.refitted_without(more)
    return evidence


def _squares(evidence: Evidence) -> np.ndarray:
    return (evidence.z**2).sum(-1)


def _core_scale(z: Rows, valid: Mask) -> np.ndarray:
    """Hölder's estimate of each state's standard deviation."""
    found = []
    for row, keep in zip(z, valid, strict=True):
        squares = row[keep & (row != 0)].astype(float) ** 2
        variance = np.median(squares) / 0.455 if squares.size else 1.0
        for _ in range(3 if squares.size else 0):
            weights = np.exp(-_SCALE_LAM / (2 * variance) * squares)
            variance = (1 + _SCALE_LAM) * (weights @ squares) / weights.sum()
        found.append(np.sqrt(variance))
    return np.array(found)[:, None]


def _gross(evidence: Evidence) -> Mask:
    """Residuals that are far out even for the volatility of their own time."""
    core = _core_scale(evidence.score, evidence.valid)
    z = np.abs(evidence.score) / core

    def around(x: np.ndarray) -> np.ndarray:
        totals = np.cumsum(np.pad(x, ((0, 0), (_NEIGHBOURS + 1, _NEIGHBOURS))), -1)
        return totals[:, 2 * _NEIGHBOURS + 1 :] - totals[:, : -2 * _NEIGHBOURS - 1] - x

    # A geometric mean, which the outliers among the neighbours hardly move.
    logs = np.log(np.clip(z, 0.2, None)) * evidence.valid
    local = np.exp(around(logs) / np.maximum(around(evidence.valid * 1.0), 1) + 0.48)
    return evidence.valid & (z > _GROSS * np.maximum(local, 1))


def _correlated(rest: Evidence, state: int, z: Rows, tamed: Rows, nearness: Rows) -> Finding:
    """A lag-1 correlation `ρ` leaves the long-run variance at `1 + 2ρ` of what a step shows."""
    own, before = rest.only(state), np.pad(tamed[:, :-1], ((0, 0), (1, 0)))
    slope = (tamed * z)[own].mean()
    products = (tamed * before * nearness)[own].sum() / (nearness**2)[own].sum() / slope**2
    local = np.clip(products * nearness * own, -0.5, 1)
    earlier = np.pad(rest.z[:, :-1], ((0, 0), (1, 0)))
    shifts = rest.shift(local * earlier * rest.weights, -2 * local * rest.weights)
    return Finding(
        Cause.NOISE if products < 0 else Cause.AVERAGING, state, local[own].mean(), shifts
    )


def _dependent(rest: Evidence, state: int, clustered: bool) -> Finding:
    """Standard errors are too small; and a robust fit takes the wild stretches for outliers."""
    influences, used = rest.influences(), rest.valid.any(0)
    long_run, dof = long_run_covariance(np, influences.astype(float), used)
    widening = np.nan_to_num(np.sqrt(np.diagonal(long_run) / (influences**2).sum(1)), nan=1)
    shifts = None
    if clustered and rest.lam.any():
        own = rest.only(state)
        shifts = rest.shift(variance=own * (1 - np.mean(rest.z[own] ** 2)))
    cause = Cause.CLUSTERING if clustered else Cause.MEMORY
    return Finding(cause, state, float(dof), shifts, widening)


def _outlying(
    evidence: Evidence, state: int, gross: Mask, z: Rows, explained: bool
) -> Iterator[Finding]:
    """If the volatility has `explained` heavy tails, only the gross outliers count."""
    own, lam = evidence.only(state), evidence.lam.item()
    kurtosis = np.mean(signs.unit(evidence.score, evidence.valid)[own] ** 4) - 3
    if lam:
        if not explained:
            excess = leak(np, each_alone(np, evidence.score)[own], lam)
            shifts = evidence.shift(variance=own * excess / (1 + excess))
            yield Finding(Cause.SMALL_JUMPS, state, kurtosis, shifts)
        return
    shifts = evidence.shift_from(gross)
    if not explained:
        ordinary = own & ~gross
        excess = leak(np, z[ordinary], 0.0)
        left = np.sum(evidence.z[ordinary] ** 2) / np.sum(evidence.z[own] ** 2)
        shifts += evidence.shift(variance=own * excess / (1 + excess)) * np.sqrt(left)
    yield Finding(Cause.OUTLIERS, state, kurtosis, shifts)


def _one_sided(evidence: Evidence, state: int) -> Iterator[Finding]:
    """The sum of the residuals in the data's own units, in which a spike's two moves cancel."""
    own, scale = evidence.only(state), np.exp(evidence.log_scale.astype(float))
    moves = (evidence.z * scale)[own]
    if abs(moves.sum()) > _ONE_SIDED * np.sqrt(moves @ moves):
        drift = moves.sum() / evidence.h[own].sum()
        shifts = evidence.shift(own * -drift * evidence.h / scale * evidence.weights)
        yield Finding(Cause.ONE_SIDED, state, drift, shifts)
