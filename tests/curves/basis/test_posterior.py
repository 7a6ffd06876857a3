"""The drift posterior against dense NumPy linear algebra."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import jaxsde as js
from jaxsde import Curve, FaberSchauder, Fourier, drift_posterior
from jaxsde._curves.basis.weights import estimated_diffusion, given_diffusion
from jaxsde._curves.blocks import Slopes

N, STEP = 4000, 0.005
TIMES = STEP * np.arange(N + 1)
GRID = np.linspace(0.03, 0.93, 7)
BASIS = FaberSchauder(2)
VARIANCES = np.array([1, 1, 1 / 2, 1 / 2, 1 / 4, 1 / 4, 1 / 4, 1 / 4])


def sigma(y):
    return 0.8 + 0.4 * abs(y % 1 - 0.5)


def circling():
    rng, x = np.random.default_rng(0), [0.0]
    for shock in np.sqrt(STEP) * rng.normal(size=N):
        x.append(x[-1] + (1 + 2 * np.sin(2 * np.pi * x[-1])) * STEP + sigma(x[-1]) * shock)
    return np.array(x)


Y = circling()
PATH = js.Path(TIMES, Y % 1)


def tent(x):
    return np.where((x > 0) & (x < 1), np.minimum(2 * x, 2 - 2 * x), 0)


def faber(x, level=2, periodic=True):
    x = x % 1 if periodic else x
    tents = [tent(2**j * x - k) for j in range(level + 1) for k in range(2**j)]
    return np.column_stack(([1 - tent(x)] if periodic else [1 - x, x]) + tents)


def dense(design, mean, cov, rise=None, span=STEP, sd=None):
    """The posterior mean, its covariance and the log evidence."""
    rise, sd = np.diff(Y) if rise is None else rise, sigma(Y[:-1]) if sd is None else sd
    m, gram = design.T @ (rise / sd**2), (design.T * span / sd**2) @ design
    precision = np.linalg.inv(cov)
    v = np.linalg.inv(gram + precision)
    theta = v @ (m + precision @ mean)
    fit = theta @ np.linalg.solve(v, theta) - mean @ precision @ mean
    return theta, v, (np.linalg.slogdet(precision @ v)[1] + fit) / 2


def at_scale(scale, level=2):
    size = 2 ** (level + 1)
    return dense(faber(Y[:-1], level), np.zeros(size), scale**2 * np.diag(VARIANCES[:size]))


def best_scale(level):
    found = optimize.minimize_scalar(lambda x: -at_scale(np.exp(x), level)[2], (-1, 1), tol=1e-12)
    return np.exp(found.x)


def assert_matches(posterior, expected, tolerance=1e-9):
    ours = posterior.coefficients, posterior.cov, posterior.log_evidence
    for actual, desired in zip(ours, expected, strict=True):
        np.testing.assert_allclose(actual, desired, rtol=tolerance, atol=tolerance)


_sums = jax.jit(lambda basis, *terms: (basis(terms[0]), *basis._sums(*terms)))


@given(st.integers(0, 2**32), st.sampled_from(["circle", "interval", "waves", "cosines"]))
def test_bases_and_their_sums(seed, kind):
    u, rise, span = np.random.default_rng(seed).uniform(size=(3, 601))
    u[:2] = 0, 1
    waves = [2**0.5 * f(2 * np.pi * k * u) for k in (1, 2) for f in (np.sin, np.cos)]
    cosines = [2**0.5 * np.cos(np.pi * k * u) for k in (1, 2)]
    basis, design = {
        "circle": (FaberSchauder(4, (-1, 3)), faber(u, 4)),
        "interval": (FaberSchauder(4, (-1, 3), periodic=False), faber(u, 4, periodic=False)),
        "waves": (Fourier(2, (-1, 3)), np.column_stack([u**0, *waves])),
        "cosines": (Fourier(2, (-1, 3), periodic=False), np.column_stack([u**0, *cosines])),
    }[kind]
    expected = design, rise @ design, (design.T * span) @ design
    for actual, desired in zip(_sums(basis, 4 * u - 1, rise, span), expected, strict=True):
        np.testing.assert_allclose(actual, desired, atol=1e-10)


@pytest.fixture(scope="module")
def exact():
    rng = np.random.default_rng(1)
    mean, factor = rng.normal(size=8), rng.normal(size=(8, 12))
    posterior = drift_posterior(
        PATH, BASIS, diffusion=sigma, prior=(mean, factor @ factor.T), scale=0.7
    )
    return posterior, dense(faber(Y[:-1]), mean, 0.49 * factor @ factor.T)


def test_exact_posterior_of_a_wrapped_angle(exact):
    posterior, (theta, v, _) = exact
    assert_matches(*exact)
    curve, sd = posterior.curve(GRID, level=0.9), np.sqrt(np.diag(faber(GRID) @ v @ faber(GRID).T))
    np.testing.assert_allclose(
        [curve.lower, curve.upper], stats.norm.interval(0.9, faber(GRID) @ theta, sd), atol=1e-9
    )


def test_simultaneous_bands_hold_independent_draws(exact):
    posterior, (theta, v, _) = exact
    draws = np.random.default_rng(2).multivariate_normal(theta, v, 20_000) @ faber(GRID).T

    def share_inside(band):
        curve = posterior.curve(GRID, band=band)
        return np.all((draws >= np.array(curve.lower)) & (draws <= np.array(curve.upper)), 1).mean()

    error = 4 * np.sqrt(0.95 * 0.05 / 2000)
    assert share_inside("simultaneous") == pytest.approx(0.95, abs=error)
    assert share_inside("envelope") == pytest.approx(0.95, abs=error)  # the basis is small


def test_a_stored_posterior_gives_the_same_curves(exact, tmp_path):
    posterior, curve = exact[0], exact[0].curve(GRID, band="simultaneous")
    js.save(tmp_path / "drift.npz", [posterior, curve, Fourier(3, (0, 2))])
    loaded, loaded_curve, basis = js.load(tmp_path / "drift.npz")
    assert loaded_curve.to_dict() == curve.to_dict()
    assert loaded.curve(GRID, band="simultaneous").to_dict() == curve.to_dict()
    np.testing.assert_array_equal(loaded.cov, posterior.cov)
    np.testing.assert_array_equal(basis(GRID), Fourier(3, (0, 2))(GRID))


def test_noisy_data_are_averaged_and_lagged_with_the_users_functions():
    y = np.sin(Y) + np.random.default_rng(3).normal(0, 0.1, N + 1)
    valid = np.arange(N) < 3000
    basis = [lambda x: 1, lambda x: x, lambda x: x**3]
    posterior = drift_posterior(js.Path(TIMES, y, valid=valid), basis, diffusion=0.7, scale=2)
    r = int(posterior.block)
    level = y[: 3001 // r * r].reshape(-1, r).mean(1)
    design = level[:-2, None] ** np.array([0, 1, 3])
    assert r > 1
    assert_matches(
        posterior, dense(design, np.zeros(3), 4 * np.eye(3), np.diff(level)[1:], r * STEP, 0.7)
    )


def test_levels_are_averaged_or_chosen_at_their_best_scales():
    scales = [best_scale(level) for level in range(3)]
    thetas, covs, evidence = zip(*map(at_scale, scales, range(3)), strict=True)
    thetas = np.array([np.pad(theta, (0, 8 - len(theta))) for theta in thetas])
    covs = np.array([np.pad(cov, (0, 8 - len(cov))) for cov in covs])
    weights, best = special.softmax(evidence), np.argmax(evidence)

    chosen = drift_posterior(PATH, BASIS, diffusion=sigma, select="best")
    assert (chosen.basis_level, chosen.scale) == (best, pytest.approx(scales[best], rel=1e-6))
    assert_matches(chosen, (thetas[best], covs[best], evidence[best]), 1e-6)

    averaged, mean = (
        drift_posterior(PATH, BASIS, diffusion=sigma, select="average"),
        weights @ thetas,
    )
    cov = np.tensordot(weights, covs, 1) + (thetas - mean).T * weights @ (thetas - mean)
    assert_matches(averaged, (mean, cov, special.logsumexp(evidence) - np.log(3)), 1e-6)

    design = faber(GRID)
    sds = np.sqrt(np.einsum("gi,lij,gj->lg", design, covs, design))
    upper = np.asarray(averaged.curve(GRID).upper)
    np.testing.assert_allclose(weights @ stats.norm.cdf(upper, thetas @ design.T, sds), 0.975, 1e-6)
    draws = np.asarray(averaged.sample(GRID, key=jax.random.key(0), draws=20_000))
    np.testing.assert_allclose((draws < upper).mean(0), 0.975, atol=4 * np.sqrt(0.025 / 20_000))


def test_gibbs_sampling_agrees_with_quadrature():
    squares = np.geomspace(0.02, 300, 300)
    thetas, _, evidence = zip(*map(at_scale, np.sqrt(squares)), strict=True)
    log_mass = evidence + stats.invgamma.logpdf(squares, 2, scale=3) + np.log(squares)
    weights = special.softmax(log_mass)
    posterior = drift_posterior(
        PATH, BASIS, diffusion=sigma, scale="hierarchical", hyperprior=(2, 3), key=jax.random.key(0)
    )
    count = len(posterior.scale_draws)
    for ours, values in (
        (np.log(posterior.scale_draws).mean(), np.log(squares) / 2),
        (posterior.coefficients, np.array(thetas)),
    ):
        mean = weights @ values
        error = np.sqrt((weights @ values**2 - mean**2) / count)
        assert np.all(abs(ours - mean) < 4 * error)
    expected = special.logsumexp(log_mass) + np.log(np.log(squares[1] / squares[0]))
    assert posterior.log_evidence == pytest.approx(expected, abs=1e-4)


def test_the_diffusion_may_be_estimated_fitted_or_a_curve():
    slopes = Slopes(*map(jax.numpy.asarray, (Y[:-1] % 1, np.diff(Y), np.diff(TIMES), Y[1:] < 1e9)))
    variance = np.sum(np.diff(Y) ** 2) / TIMES[-1]
    estimate = jax.jit(estimated_diffusion)(slopes, variance, 1.0)
    np.testing.assert_allclose(estimate, sigma(Y[:-1]), rtol=0.1)

    values = np.array([np.nan, 1.0, np.nan, 3.0, np.nan])
    curve = Curve(np.linspace(0, 1, 5), values, *[None] * 10, quantity="diffusion")
    expected = np.interp(Y[:-1] % 1, [0.25, 0.75], [1, 3])
    np.testing.assert_allclose(given_diffusion(curve, PATH, slopes, 1), expected)

    model = js.SDE(None, lambda t, y, p: p["c"] * sigma(y), {"c": (0.1, 10)})
    fit = js.multistep(model, js.Path(TIMES, Y), {"c": 1.0}, 3)
    expected = float(fit.params["c"]) * sigma(Y[:-1])
    np.testing.assert_allclose(given_diffusion(fit, PATH, slopes, 1), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": (0, np.ones((8, 8)))}, "positive definite"),
        ({"prior": (0, np.triu(np.ones((8, 8))))}, "symmetric"),
        ({"prior": (0, -1)}, "positive definite"),
        ({"prior": (np.zeros(3), 1)}, "8 functions"),
        ({"basis": FaberSchauder(2, (0, 0.5), periodic=False)}, r"outside the basis's domain"),
        ({"diffusion": lambda y: 0 * y}, "`diffusion` must be finite and not zero"),
        ({"scale": 0}, "`scale`"),
        ({"select": "all"}, "`select`"),
        ({"period": 2}, "`period`"),
        ({"hyperprior": (1, 1)}, "`hyperprior`"),
        ({"basis": Fourier(2000), "select": "best"}, "too many levels"),
        ({"path": js.Path(TIMES, 0 * Y)}, "constant"),
        ({"path": js.Path(TIMES[:5], Y[:5])}, "Too few observations"),
    ],
)
def test_errors_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        drift_posterior(**{"path": PATH, "basis": BASIS, "diffusion": 1.0} | options)


def test_bad_bases_are_refused():
    with pytest.raises(ValueError, match="at most 11"):
        FaberSchauder(40)
    with pytest.raises(ValueError, match="`domain`"):
        Fourier(3, (1, 0))
    with pytest.raises(TypeError, match="`basis`"):
        drift_posterior(PATH, "fourier")
