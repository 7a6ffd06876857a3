"""Finding jumps and spikes."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import chi2
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .._compiler.checks import check_between, check_choice
from .._compiler.hosted import hosted, offloaded
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.host import Attachment, Presentable
from .._data.increments import Increments
from .._data.path import Path
from .._data.pieces import rounded_up, row_by_row
from .._filters.stepper import Stepper
from .._inference.result import Estimate
from .._likelihoods.mixture import likely_jump
from .._model.sde import SDE, Scalar
from .._numerics.arrays import namespace
from .._numerics.special import normal_quantile
from .._schemes.step import Step
from .fitted import Fitted
from .kmeans import kmeans_threshold
from .probe import probe

FALSE_ALARMS = 0.1


class Detection(Presentable):
    """Which increments are jumps, and which observations are spikes.

    Attributes:
        jumps: One boolean for each increment. The two increments beside a spike are no jumps.
        spikes: One boolean for each observation.
        residuals: The standardised residuals `z`, less any skew that the model gives them.
        threshold: The size of `z` above which an increment was flagged.
        probability: For a model with jumps, the chance that each increment holds one; otherwise
            None. `jumps` is then where that is over a half.
        size: Likewise, the mean size of the jump, if there was one.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> js.detect_jumps(model, path, js.fit(model, path)).jumps.tolist()
        [False, False]
    """

    jumps: Bool[Array, " n"]
    spikes: Bool[Array, " n+1"]
    residuals: Float[Array, "n *d"]
    threshold: Scalar
    method: str = eqx.field(static=True)
    _path: Attachment[Path]
    probability: Float[Array, " n"] | None = None
    size: Float[Array, " n"] | None = None

    @property
    def path(self) -> Path | None:
        """The data of an eager call; None after `jit` or `vmap`."""
        return self._path.value


@own_settings
def detect_jumps(
    model: SDE,
    path: Path | Sequence[Path],
    fit: Estimate,
    *,
    method: str = "threshold",
    false_alarms: float = FALSE_ALARMS,
) -> Detection:
    """Flag the residuals `z` that a diffusion cannot explain. Use a robust `fit`.

    "threshold" flags an increment if `|z_j|²` passes a chi-squared quantile, and an observation
    as a spike if `|z_(j−1) − z_j|²/2` does and explains more than either increment alone.
    "kmeans" is the rule of Eguchi and Masuda, section 4.3: the largest of K clusters of `|z|` is
    the continuous part, K is the last before the rest grows abruptly, and two flagged increments
    in a row are one spike. A spike at either end of the path looks like a jump.

    For a model with jumps, Bayes' rule takes the place of the threshold: the result has each step's
    `probability` of a jump and its likely `size`.

    Args:
        false_alarms: For "threshold", a bound on the mean number of flags on a clean path.

    Example:
        >>> t, model = np.linspace(0, 1, 1001), js.models.brownian()
        >>> clean = js.simulate(model, {"mu": 0, "sigma": 1}, t, 0.0, key=jax.random.key(0))
        >>> path = clean.replace(y=clean.y.at[300].add(1).at[701:].add(1))
        >>> found = js.detect_jumps(model, path, js.fit(model, path, js.Holder(0.2)))
        >>> bool(found.spikes[300]), bool(found.jumps[700])
        (True, True)
    """
    check_choice("method", method, ("threshold", "kmeans"))
    check_between("false_alarms", false_alarms, 0)
    fitted = Fitted.of(model, path, fit)
    scores = probe(fitted).scores.T.reshape(fitted.path.dy.shape)
    found = flag(scores, method, jnp.asarray(false_alarms, float), turns_back(fitted))
    found = by_jump_law(found, fitted) if method == "threshold" else found
    return with_fields(found, _path=Attachment(fitted.path))


def by_jump_law(found: Detection, fitted: Fitted) -> Detection:
    """For a model with jumps, their chances in place of the flags."""
    if not fitted.spec.model.has_jumps:
        return found
    return with_fields(found, **_jump_chances(fitted), method="jump law")


@hosted
def _jump_chances(fitted: Fitted) -> dict[str, Array]:
    rows, xp = fitted.stepper.rows(fitted.path), namespace(fitted.path)
    found = _likely_jumps(rows, fitted.stepper, fitted.params)
    probability, size = (
        xp.where(rows.valid, each, xp.nan)[-len(fitted.path.dt) :] for each in found
    )
    spikes = xp.zeros(len(fitted.path.t), bool)
    return {"probability": probability, "size": size, "jumps": probability > 0.5, "spikes": spikes}


@row_by_row
def _likely_jumps(rows: Increments, stepper: Stepper, params: PyTree) -> tuple[Array, Array]:
    return stepper.map(likely_jump, params, rows)


def turns_back(fitted: Fitted) -> Bool[Array, " n-1"] | None:
    """Under a gated filter, whether each innovation is followed by one the other way.

    The gate leaves the state half way to an outlier, so that this tells a spike from a jump.
    """
    return None if fitted.stepper.gates is False else _turns_back(fitted)


@hosted
def _turns_back(fitted: Fitted) -> Bool[Array, " n-1"]:
    moves, variances = _innovations(fitted.stepper.rows(fitted.path), fitted.stepper, fitted.params)
    return (moves[1:-1] / variances[1:-1] * moves[2:]).sum(1) < 0


@row_by_row
def _innovations(rows: Increments, stepper: Stepper, params: PyTree) -> tuple[Array, Array]:
    def innovation(step: Step) -> tuple[Array, Array]:
        mean, cov = step.law
        return jnp.where(step.known, step.dy - mean, 0).ravel(), jnp.atleast_2d(cov).diagonal()

    return stepper.map(innovation, params, rows)


@hosted
def flag(
    residuals: Float[Array, "n *d"],
    method: str,
    false_alarms: ArrayLike,
    returns: Bool[Array, " n-1"] | None = None,
) -> Detection:
    z, xp = residuals.reshape(len(residuals), -1), namespace(residuals)
    z = xp.where(xp.isnan(z) & ~xp.isnan(z).all(1, keepdims=True), 0, z)  # missing coordinates
    squares = (z**2).sum(1)
    if method == "kmeans":
        spare = rounded_up(len(z)) - len(z) if xp is np else 0
        sizes = xp.pad(xp.sqrt(squares), (0, spare), constant_values=np.nan)
        threshold = offloaded(kmeans_threshold)(sizes)
        large = xp.sqrt(squares) > threshold
        inner = large[:-1] & large[1:]
    else:
        # Half of the alarms go to each of the two statistics.
        chance = xp.minimum(false_alarms / (2 * (~xp.isnan(squares)).sum()), 0.5)
        threshold = _size_exceeded(chance, z.shape[1])
        large = squares > threshold**2
        reverses = (z[:-1] * z[1:]).sum(1) < 0
        inner = reverses & large[:-1] & large[1:] | _stands_out(z, squares, threshold)
    spikes = xp.pad(inner if returns is None else large[:-1] & returns, 1)
    jumps = large & ~spikes[:-1] & ~spikes[1:]
    return Detection(jumps, spikes, residuals, threshold, method, Attachment())


def _stands_out(z: Array, squares: Array, threshold: Scalar) -> Bool[Array, " n-1"]:
    """The inner observations whose displacement is the best account of their two increments."""
    xp = namespace(z)
    pairs = xp.nan_to_num(((z[:-1] - z[1:]) ** 2).sum(1) / 2)
    around = xp.pad(pairs, 1)
    rivals = xp.stack([squares[:-1], squares[1:], around[:-2], around[2:]])
    return pairs > xp.maximum(rivals.max(0), threshold**2)


def _size_exceeded(chance: Scalar, dimension: int) -> Scalar:
    """The length that a standard normal vector passes with the given chance."""
    if dimension == 1:
        return -normal_quantile(chance / 2)
    return _by_bisection(chance, dimension)


@offloaded
def _by_bisection(chance: Scalar, dimension: int) -> Scalar:
    def halve(step: Array, size: Scalar) -> Scalar:
        larger = size + (40 + dimension**0.5) / 2.0 ** (step + 1)
        return jnp.where(chi2.sf(larger**2, dimension) > chance, larger, size)

    return jax.lax.fori_loop(0, 30, halve, jnp.zeros(()))
