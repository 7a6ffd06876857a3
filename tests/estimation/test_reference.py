"""Against estimates by other programs: yuima and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import approx

import jaxsde as js

WIDE, POSITIVE = (-10, 10), (0.01, 10)


def harmonic(t, y, p):
    x = 2 * jnp.pi * t
    return jnp.exp((p["a"] * jnp.cos(x) + p["b"] * jnp.sin(x) + p["c"] * jnp.cos(2 * x)) / 2)


MODELS = {
    "sine": js.SDE(
        None,
        lambda t, y, p: p["a"] + p["b"] * (1 + jnp.sin(p["c"] * y)),
        {"a": (0.01, 20), "b": (0, 20), "c": (0, 20)},
    ),
    "ckls": js.SDE(
        lambda t, y, p: p["k"] * (p["m"] - y),
        lambda t, y, p: p["s"] * y ** p["g"],
        {"k": (0, 10), "m": (0, 20), "s": (1e-3, 5), "g": (0, 2)},
    ),
    "plane": js.SDE(
        lambda t, y, p: jnp.array([-p["a"] * y[0] + p["b"] * y[1], -p["c"] * y[1]]),
        lambda t, y, p: jnp.array(
            [[p["s1"] * jnp.sqrt(1 + 0.2 * y[1] ** 2), 0], [p["r"], p["s2"]]]
        ),
        {"a": WIDE, "b": WIDE, "c": WIDE, "s1": POSITIVE, "r": WIDE, "s2": POSITIVE},
    ),
    "harmonic": js.SDE(None, harmonic, dict.fromkeys("abc", WIDE)),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_a_fit_with_no_start_matches_yuima(name, reference):
    table, values = reference(name)
    y = np.c_[table["y1"], table["y2"]] if name == "plane" else table["y"]
    fit = js.fit(MODELS[name], js.Path(table["t"], y), cov="hessian")
    theirs = values["yuima_1.15.34"][name]
    assert fit.converged
    for parameter, stderr in theirs["stderr"].items():
        assert fit.params[parameter] == approx(theirs["params"][parameter], abs=stderr / 10)
        assert fit.stderr[parameter] == approx(stderr, rel=0.01)
    assert -1e-4 < fit.loglik - theirs["loglik"] < 0.01


@pytest.mark.parametrize(
    ("name", "kind"), [("density_power", js.DensityPower), ("holder", js.Holder)]
)
def test_robust_fits_match_nelder_mead(name, kind, reference):
    table, values = reference("harmonic")
    path, start = js.Path(table["t"], table["y_spiked"]), dict.fromkeys("abc", 0.0)
    fit = js.fit(MODELS["harmonic"], path, kind(0.5), init=start)
    theirs = values["scipy_nelder_mead"][f"harmonic_spiked_{name}_0.5"]
    assert fit.params == approx(theirs, abs=2e-6)


@pytest.fixture(scope="module")
def yields(data):
    return js.read(data / "fred-dgs10.csv", dt=1 / 252)


def test_gaussian_ckls_on_the_ten_year_yield(yields):
    fit = js.fit(js.models.ckls(), yields)
    np.testing.assert_allclose(fit.theta, [0.050004, 5.26172, 0.558646, 0.337772], rtol=1e-5)
    assert fit.loglik == approx(20275.712838, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (js.Holder, [0.0180, 4.514, 0.52493, 0.31170]),
        (js.DensityPower, [0.0181, 4.523, 0.52552, 0.31118]),
    ],
)
def test_robust_ckls_on_the_ten_year_yield(yields, kind, expected):
    fit = js.fit(js.models.ckls(), yields, kind(0.1))
    assert fit.converged
    assert np.all(np.abs(fit.theta - np.array(expected)) < [1e-4, 1e-3, 1e-5, 1e-5])


def test_a_larger_lam_keeps_the_regular_maximum_and_says_what_is_not_identified(yields):
    with pytest.warns(js.EstimationWarning, match="Not identified: kappa, mean"):
        fit = js.fit(js.models.ckls(), yields, js.Holder(0.3))
    assert fit.status == js.Status.NOT_IDENTIFIED and fit.steps < 120
    assert (fit.params["sigma"], fit.params["gamma"]) == approx((0.52, 0.24), abs=0.005)
    assert fit.stderr["sigma"] < 0.02


def test_cir_refuses_rates_that_are_not_positive(data):
    with pytest.raises(ValueError, match="21 non-positive values, the first at 2008-12-10"):
        js.fit(js.models.cir(), js.read(data / "fred-dtb3.csv", dt=1 / 252))
