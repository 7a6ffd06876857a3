"""`observe` under NumPyro's handlers."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, Predictive, log_likelihood
from numpyro.infer.util import log_density
from scipy import stats
from support import KEY, OU, TIMES, approx, ou_path

import jaxsde as js

YS = np.array([[0.0, 1.0, 0.5], [2.0, 0.0, 1.0]])
EXPECTED = stats.norm(0.3, 2).logpdf(np.diff(YS)).sum(1)


def model(y=YS[0]):
    js.observe("y", js.models.brownian(), {"mu": 0.3, "sigma": 2.0}, js.Path(np.arange(3), y))


def scanned():
    scan(lambda _, y: (None, model(y)), None, YS)


@pytest.mark.parametrize(
    ("handled", "sites", "expected"),
    [
        (handlers.scope(handlers.scope(model, "b"), "a"), ["a/b/y"], EXPECTED[0]),
        (handlers.scale(model, 0.5), ["y"], EXPECTED[0] / 2),
        (handlers.mask(model, False), ["y"], 0),
        (handlers.block(model), [], 0),
        (handlers.scope(scanned, "a"), ["a/y"], EXPECTED.sum()),
    ],
    ids=["scope", "scale", "mask", "block", "scan"],
)
def test_a_handler_acts_as_on_any_factor(handled, sites, expected):
    value, trace = log_density(handled, (), {}, {})
    assert list(trace) == sites and float(value) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("handler", "message"),
    [
        (lambda: numpyro.plate("paths", 2), "plate"),
        (lambda: handlers.mask(mask=np.ones(2, bool)), "one number"),
        (lambda: handlers.scale(scale=np.ones(2)), "one number"),
    ],
)
def test_whatever_would_count_the_data_twice_is_refused(handler, message):
    with pytest.raises(ValueError, match=message), handlers.scope(prefix="a"), handler():
        model()


BROWNIAN, LENGTHS, MUS = js.models.brownian(), (40, 3, 21, 9), np.array([0.3, -1.0, 2.0, 0.0])
WALKS = [np.random.default_rng(n).normal(size=n).cumsum() for n in LENGTHS]
PATHS = [js.Path(np.arange(len(y)), y) for y in WALKS]


def terms(*arguments, **options):
    def observed():
        js.observe("y", *arguments, **options)

    return log_likelihood(observed, {}, batch_ndims=0)["y"]


@pytest.mark.parametrize("mu", [0.3, MUS], ids=["shared", "own"])
def test_a_list_gives_a_term_for_each_series(mu):
    each = zip(WALKS, np.broadcast_to(mu, 4), strict=True)
    expected = [stats.norm(mean, 2).logpdf(np.diff(y)).sum() for y, mean in each]
    assert terms(BROWNIAN, {"mu": mu, "sigma": 2.0}, PATHS).tolist() == approx(expected)


@pytest.mark.parametrize("mu", [0.3, MUS], ids=["shared", "own"])
def test_a_filter_takes_each_series_whole(mu):
    def dense(y, mean):
        moves = np.diff(np.eye(len(y)), axis=0)
        cov = 4 * np.eye(len(moves)) + 0.25 * moves @ moves.T
        return stats.multivariate_normal(np.full(len(moves), mean), cov).logpdf(moves @ y)

    found = terms(BROWNIAN.with_error(), {"mu": mu, "sigma": 2.0, "error": 0.5}, PATHS)
    assert found.tolist() == approx(list(map(dense, WALKS, np.broadcast_to(mu, 4))))


def test_series_are_calibrated_by_their_own_fits_or_by_a_common_one():
    model, robust = js.models.ou(), js.Holder(0.2)
    paths = [ou_path(0, t=TIMES[:400]), ou_path(1, t=TIMES[:300])]
    fits, common = [js.fit(model, x, robust) for x in paths], js.fit(model, paths, robust)
    alone = [terms(model, OU, x, robust, fit=fit) for x, fit in zip(paths, fits, strict=True)]
    assert terms(model, OU, paths, robust, fit=fits).tolist() == approx(alone)
    pooled = terms(model, OU, paths, robust, fit=common)
    whole = terms(model, OU, common.context.path, robust, fit=common)
    assert pooled.shape == (2,) and pooled.sum() == approx(whole)


def test_a_mask_leaves_series_out_and_a_wrong_shape_is_named():
    def masked(mu):
        with handlers.mask(mask=np.array([False, True, False, False])):
            js.observe("y", BROWNIAN, {"mu": mu, "sigma": 2.0}, PATHS)

    expected = stats.norm(0.3, 2).logpdf(np.diff(WALKS[1])).sum()
    assert log_density(masked, (0.3,), {}, {})[0] == approx(expected)
    with pytest.raises(ValueError, match="one for each of the 4 paths; got shape"):
        masked(np.zeros(3))


def test_predictive_draws_each_series_from_its_law_and_changes_no_other_draw():
    def bayesian(observed):
        if observed:
            js.observe("y", BROWNIAN, {"mu": MUS, "sigma": 2.0}, PATHS[:3] + PATHS[2:3])
        numpyro.sample("later", dist.Normal())

    drawn, without = (Predictive(bayesian, num_samples=2000)(KEY, x) for x in (True, False))
    np.testing.assert_array_equal(drawn["later"], without["later"])
    y = np.asarray(drawn["y"])
    assert np.isfinite(y).all(0).sum(1).tolist() == [40, 3, 21, 21]
    np.testing.assert_array_equal(y[7, :3, 0], [walk[0] for walk in WALKS[:3]])
    shocks = (y[:, :, 2] - y[:, :, 0] - 2 * MUS) / 8**0.5
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(shocks.T) - np.eye(4)).max() < 4 / 2000**0.5


def test_predictive_draws_readings_of_a_hidden_state():
    def bayesian():
        js.observe("y", BROWNIAN.with_error(), {"mu": 0, "sigma": 1, "error": 2}, PATHS[3])

    moves = np.diff(Predictive(bayesian, num_samples=2000)(KEY)["y"])
    assert np.cov(moves[:, 3], moves[:, 4])[0].tolist() == approx([9, -4], abs=1.0)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Missing a plate")
def test_arviz_leaves_out_one_series_at_a_time():
    arviz = pytest.importorskip("arviz")
    moves = [np.random.default_rng(n).normal(size=n) for n in range(3, 23)]
    paths = [js.Path(np.arange(len(x) + 1), np.r_[0, x.cumsum()]) for x in moves]

    def bayesian():
        js.observe("y", BROWNIAN, {"mu": numpyro.sample("mu", dist.Normal()), "sigma": 1}, paths)

    def evidence(x):
        return stats.multivariate_normal(cov=np.eye(len(x)) + 1).logpdf(x)

    mcmc = MCMC(NUTS(bayesian), num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    found = arviz.loo(arviz.from_numpyro(mcmc, log_likelihood=True), pointwise=True)
    others = [evidence(np.concatenate(moves[:i] + moves[i + 1 :])) for i in range(20)]
    expected = evidence(np.concatenate(moves)) - np.array(others)
    each = found.elpd_i if hasattr(found, "elpd_i") else found.loo_i
    np.testing.assert_allclose(each, expected, atol=0.1)
