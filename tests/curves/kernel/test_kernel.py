"""The kernel estimators against dense NumPy versions of their formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsde as js
from jaxsde import kernel_diffusion, kernel_drift, oracle_bandwidth
from jaxsde._curves.blocks import Slopes, block_slopes
from jaxsde._curves.cleaning import clean
from jaxsde._curves.kernel.bandwidth import CANDIDATES, cross_validate
from jaxsde._curves.kernel.crossval import prediction_errors
from jaxsde._curves.kernel.double_smoothing import double_prediction_errors
from jaxsde._curves.states import Extent

N, STEP = 3000, 0.02
TIMES = STEP * np.arange(N + 1)
GRID = np.linspace(-0.8, 0.8, 5)
ALL = np.ones(N, bool)


def reverting(seed, noise=0.1):
    """dX = −X dt + dW, observed with noise."""
    rng, x = np.random.default_rng(seed), [0.0]
    for shock in np.sqrt(STEP) * rng.normal(size=N):
        x.append(x[-1] * (1 - STEP) + shock)
    return np.array(x) + noise * rng.normal(size=N + 1)


Y = reverting(0)
PATH = js.Path(TIMES, Y, valid=ALL)


def means(x, r):
    return x[: len(x) // r * r].reshape(-1, r).mean(1)


def gaussian(x, states, h):
    return np.exp(-0.5 * ((x[:, None] - states) / np.reshape(h, (-1, 1))) ** 2)


def preaveraged(t, y, r, h, valid=ALL):
    touched = np.array([valid[j * r : (j + 3) * r - 1].all() for j in range(len(y) // r - 2)])
    state, rise, span = means(y, r)[:-2], np.diff(means(y, r))[1:], np.diff(means(t, r))[1:]
    kernel = gaussian(GRID, state[touched], h)
    return kernel @ rise[touched] / (kernel @ span[touched])


def dense_errors(state, rise, span, gap, kernels):
    index, errors = np.arange(len(state)), []
    for kernel in kernels:
        kernel = kernel * (abs(index[:, None] - index) > gap)
        errors.append(span @ (kernel @ rise / (kernel @ span) - rise / span) ** 2)
    return np.array(errors) - rise**2 @ (1 / span)


def test_preaveraged_formula_at_uneven_times_with_a_gap():
    t = np.cumsum(np.random.default_rng(1).uniform(0.01, 0.03, N + 1))
    y, valid = Y.copy(), ALL.copy()
    y[1001:1010], valid[1000:1010] = np.nan, False
    for times, values, mask in (TIMES, Y, ALL), (t, y, valid):
        curve = kernel_drift(js.Path(times, values, valid=mask), GRID, block=5, bandwidth=0.3)
        np.testing.assert_allclose(curve.mean, preaveraged(times, values, 5, 0.3, mask), rtol=1e-10)
        np.testing.assert_allclose(curve.upper - curve.mean, 1.959964 * curve.stderr, rtol=1e-6)


def test_standard_errors_match_the_spread_over_paths():
    paths = (js.Path(TIMES, reverting(seed), valid=ALL) for seed in range(150))
    curves = [kernel_drift(path, GRID, block=5, bandwidth=0.3) for path in paths]
    # The theorem's variance, σ² ∫K² / (f T h), with f smoothed by the kernel.
    density = np.exp(-(GRID**2) / (2 * 0.59)) / np.sqrt(2 * np.pi * 0.59)
    theory = np.sqrt(1 / (2 * np.sqrt(np.pi) * density * TIMES[-1] * 0.3))
    stderr = np.mean([curve.stderr for curve in curves], 0)
    np.testing.assert_allclose(stderr, theory, rtol=0.1)
    assert np.all(np.std([curve.mean for curve in curves], 0) < 1.2 * stderr)


@pytest.mark.parametrize(("method", "block"), [("nadaraya-watson", 1), ("bandi-phillips", 4)])
def test_competitors_with_a_bandwidth_for_each_point(method, block):
    state, slope = Y[::block][:-1], np.diff(Y[::block]) / (block * STEP)
    options, h = {}, np.linspace(0.2, 0.4, 5)
    if method == "bandi-phillips":
        near = abs(state[:, None] - state) <= 0.25
        slope, options = near @ slope / near.sum(1), {"window": 0.25}
    curve = kernel_drift(PATH, GRID, method=method, block=block, bandwidth=h, **options)
    kernel = gaussian(GRID, state, h)
    np.testing.assert_allclose(curve.mean, kernel @ slope / kernel.sum(1), rtol=1e-10)


def test_diffusion_formula_and_its_indifference_to_noise():
    curve = kernel_diffusion(PATH, GRID, bandwidth=0.4)
    level = means(Y, int(curve.block))
    terms = (level[2:-1] - level[1:-2]) * (level[3:] - level[:-3])
    kernel = gaussian(GRID, (level[2:-1] + level[1:-2]) / 2, 0.4)
    expected = kernel @ terms / kernel.sum(1) / (int(curve.block) * STEP)
    np.testing.assert_allclose(curve.mean**2, expected, rtol=1e-10)

    rng = np.random.default_rng(2)
    walks = rng.normal(0, STEP**0.5, (40, N + 1)).cumsum(1) + rng.normal(0, 0.3, (40, N + 1))
    curves = [kernel_diffusion(js.Path(TIMES, y, valid=ALL), GRID, bandwidth=0.4) for y in walks]
    variances = np.array([curve.integrated_variance for curve in curves]) / TIMES[-1]
    assert abs(variances.mean() - 1) < 4 * variances.std() / np.sqrt(40)  # tick by tick, it is 10
    assert np.mean([curve.noise for curve in curves]) == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("periodic", [False, True])
def test_prediction_errors_match_the_dense_ones(periodic):
    rng = np.random.default_rng(3)
    state, rise, span = rng.uniform(0, 1, 700), rng.normal(size=700), rng.uniform(1, 2, 700)
    slopes = Slopes(*map(jnp.asarray, (state, rise, span, np.ones(700, bool))))
    apart = state[:, None] - state
    apart = np.sin(np.pi * apart) / np.pi if periodic else apart
    kernels = [np.exp(-0.5 * (apart / h) ** 2) for h in CANDIDATES["cv"]]
    errors = jax.jit(prediction_errors, static_argnums=3)
    for gap in 0, 100:
        ours = errors(slopes, Extent(0.0, 1.0, periodic), gap, CANDIDATES["cv"])
        np.testing.assert_allclose(ours, dense_errors(state, rise, span, gap, kernels), atol=1e-6)


def test_binned_errors_of_double_smoothing_are_near_the_dense_ones():
    rng = np.random.default_rng(4)
    state = rng.uniform(0, 1, 300)
    rise, candidates, expected = np.sin(6 * state) + rng.normal(size=300), (0.1, 0.3), []
    for h in candidates:
        prediction = np.zeros(300)
        for k in range(300):
            kept = abs(np.arange(300) - k) > 20
            near = abs(state[kept, None] - state[kept]) <= h
            kernel = gaussian(state[k : k + 1], state[kept], h)[0]
            prediction[k] = kernel @ (near @ rise[kept] / near.sum(1)) / kernel.sum()
        expected.append(prediction @ (prediction - 2 * rise))
    slopes = Slopes(*map(jnp.asarray, (state, rise, np.ones(300), np.ones(300, bool))))
    errors = jax.jit(double_prediction_errors, static_argnums=3)
    ours = errors(slopes, Extent(0.0, 1.0, False), 20, candidates)
    standard_error = np.sqrt(2 * 300)  # of a sum of 300 squared unit errors
    np.testing.assert_allclose(ours, expected, atol=0.01 * standard_error)


def test_the_papers_cross_validation_takes_the_largest_local_minimum():
    level, widths = means(Y, 5), np.ptp(Y) * np.arange(1, 31) / 30
    kernels = [gaussian(level[:-1], level[:-1], h) for h in widths]
    errors = dense_errors(level[:-1], np.diff(level), np.full(len(level) - 1, 0.1), 30, kernels)
    best = widths[[k for k in range(1, 29) if errors[k - 1] > errors[k] < errors[k + 1]][-1]]
    curve = kernel_drift(PATH, GRID, block=5, bandwidth="cv-paper", gap=30)
    assert curve.bandwidth == pytest.approx(best)
    np.testing.assert_allclose(curve.mean, preaveraged(TIMES, Y, 5, best), rtol=1e-10)


@pytest.mark.parametrize(
    ("corners", "expected"),
    [([3, 1, 2, 0], 11), ([3, 2, 1, 0], 30), ([0, 1, 2, 3], 1), ([0, 3, 2, 3], 21)],
)
def test_the_papers_rule_takes_an_end_only_without_a_dip(corners, expected):
    errors = jnp.asarray(np.interp(np.arange(30), [0, 10, 20, 29], corners))
    slopes = Slopes(*[jnp.ones(3)] * 4)
    chosen = cross_validate(slopes, Extent(0.0, 30.0, False), 0, "cv-paper", 1, lambda *_: errors)
    assert float(chosen) == pytest.approx(expected)


def test_defaults_follow_the_noise_and_cover_the_drift():
    curve = kernel_drift(PATH, GRID)
    assert curve.block > 1
    expected = preaveraged(TIMES, Y, int(curve.block), float(curve.bandwidth))
    np.testing.assert_allclose(curve.mean, expected, rtol=1e-10)

    y = reverting(0, noise=0)
    curve = kernel_drift(js.Path(TIMES, y, valid=ALL), GRID)
    kernel = gaussian(GRID, y[:-1], float(curve.bandwidth))
    np.testing.assert_allclose(curve.mean, kernel @ np.diff(y) / kernel.sum(1) / STEP, rtol=1e-10)

    curves = [kernel_drift(js.Path(TIMES, reverting(s), valid=ALL), GRID) for s in range(60)]
    assert np.mean([(c.lower < -GRID) & (c.upper > -GRID) for c in curves]) > 0.9


def test_no_estimate_without_data():
    y, valid = np.where(np.arange(N + 1) > N // 2, Y + 20, Y), np.arange(N) != N // 2
    curve = kernel_drift(js.Path(TIMES, y, valid=valid), [-5, 0, 10, 20, 25], block=5, bandwidth=9)
    assert curve.supported.tolist() == [False, True, False, True, False]
    with pytest.warns(js.EstimationWarning, match="No point of the grid"):
        kernel_drift(PATH, GRID + 100)


def test_an_angle_gives_the_same_curve_wrapped_or_not():
    angle = 2 * Y + 3
    plain, wrapped = (
        kernel_drift(js.Path(TIMES, y), GRID + 3, block=5, bandwidth=0.5, period=2 * np.pi)
        for y in (angle, (angle + np.pi) % (2 * np.pi) - np.pi)
    )
    level = means(angle, 5)
    von_mises = np.exp(np.cos(GRID[:, None] + 3 - level[:-2]) / 0.5**2)
    expected = von_mises @ np.diff(level)[1:] / von_mises.sum(1) / (5 * STEP)
    np.testing.assert_allclose([plain.mean, wrapped.mean], [expected, expected], rtol=1e-9)


def test_an_angle_without_a_period_gets_a_note():
    wrapped = kernel_drift(js.Path(TIMES, Y % (2 * np.pi), valid=ALL), GRID + 1)
    assert "--periodic" in wrapped.summary()
    assert "--periodic" not in kernel_drift(PATH, GRID).summary()


def test_blocks_as_long_as_the_time_to_revert_get_a_note():
    short, long = (kernel_drift(PATH, GRID, block=r, bandwidth=0.3) for r in (5, 30))
    np.testing.assert_allclose([short.block_time, long.block_time], [5 * STEP, 30 * STEP])
    fine = kernel_drift(js.Path(TIMES, reverting(0, noise=0), valid=ALL), GRID)
    assert "too flat" in long.summary() and "too flat" not in fine.summary()


def test_new_data_and_settings_are_not_traced_again():
    first, other = kernel_drift(PATH, GRID), js.Path(TIMES, -Y, valid=ALL)
    with jax.no_tracing():
        second = kernel_drift(other, -GRID, level=0.5, gap=int(first.gap))
    np.testing.assert_allclose(second.mean, -first.mean, rtol=1e-9)
    assert np.all(second.upper - second.lower < first.upper - first.lower)


@given(st.integers(-8, 8), st.integers(-6, 6), st.floats(-100, 100))
def test_units_and_origin_do_not_matter(value_power, time_power, shift):
    a, b = 10.0**value_power, 10.0**time_power
    base = kernel_drift(PATH, GRID)
    curve = kernel_drift(js.Path(b * TIMES, a * (Y + shift), valid=ALL), a * (GRID + shift))
    assert (curve.block, curve.gap) == (base.block, base.gap)
    for name in "mean", "lower", "upper":
        np.testing.assert_allclose(getattr(curve, name) * b / a, getattr(base, name), rtol=1e-8)


_traced_blocks = jax.jit(lambda r: block_slopes(clean(PATH, None), r, average=True))


@given(st.integers(1, 200))
def test_a_traced_block_length_gives_the_block_means(r):
    slopes = _traced_blocks(r)
    valid = np.asarray(slopes.valid)
    np.testing.assert_allclose(np.asarray(slopes.state)[valid], means(Y, r)[:-1], atol=1e-12)
    np.testing.assert_allclose(np.asarray(slopes.rise)[valid], np.diff(means(Y, r)), atol=1e-12)


def test_oracle_bandwidths_of_the_ornstein_uhlenbeck_process():
    # The density is N(0, 1/2) and Γ = 2x, so ∫Γ² f = 2.
    x, roughness = np.array([0.5, 1.0]), 1 / (2 * np.sqrt(np.pi))
    oracle = jax.jit(
        lambda grid: oracle_bandwidth(lambda y: -y, lambda y: 1, grid, duration=50, support=(-6, 6))
    )
    density = np.exp(-(x**2)) / np.sqrt(np.pi)
    np.testing.assert_allclose(oracle(x) ** 5, roughness / (16 * x**2 * density * 50), rtol=1e-4)
    np.testing.assert_allclose(oracle(None) ** 5, 12 * roughness / (8 * 50), rtol=1e-4)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (js.Path(TIMES[:6], Y[:6]), {}, "Too few observations"),
        (js.Path(TIMES, Y, valid=np.arange(N) < 8), {}, "Too few observations"),
        (js.Path(TIMES, np.ones(N + 1)), {}, "constant"),
        (js.Path(TIMES, np.c_[Y, Y]), {}, "one series"),
        (PATH, {"method": "loess"}, "`method`"),
        (PATH, {"block": 0}, "`block`"),
        (PATH, {"bandwidth": -1.0}, "`bandwidth`"),
        (PATH, {"bandwidth": [0.1, 0.2]}, "each point"),
        (PATH, {"level": 95}, "`level`"),
        (PATH, {"window": 0.1}, "`window`"),
        (PATH, {"gap": N}, "`gap`"),
        (PATH, {"method": "bandi-phillips", "period": 1.0}, "`period`"),
    ],
)
def test_errors_name_the_cause(path, options, message):
    with pytest.raises(ValueError, match=message):
        kernel_drift(path, GRID, **options)


def test_the_default_grid_does_not_hang_on_rounding_where_its_end_falls_in_a_gap():
    y = np.random.default_rng(0).uniform(0, 1, 2001)
    y[100:2000:95] = -1  # exactly the lowest 1% of the time
    paths = [js.Path(np.arange(2001) * step, y) for step in (1, 0.1, 0.3, 0.7, 1e-3)]
    ends = [
        js.kernel_drift(path, bandwidth=0.1, method="nadaraya-watson").grid[0] for path in paths
    ]
    np.testing.assert_allclose(ends, -0.5, atol=0.01)
