import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import OU, approx, central_difference, ou_path

import jaxsde as js
from jaxsde._numerics.special import log_and_inverse


def drift(t, y, p, x):
    return p["a"] * y[::-1] + x["u"] * t


def diffusion(t, y, p, x):
    return p["s"] * jnp.array([[1 + y[0] ** 2, 0.3, x["u"]], [-0.5, 1 + t, 0.2]])


PLANE = js.SDE(drift, diffusion, {"a": (-5, 5), "s": (0.01, 5)}, ["u"])
PARAMS = {"a": 0.7, "s": 0.8}
rng = np.random.default_rng(0)
T, Y, U = rng.uniform(0.05, 0.3, 13).cumsum(), rng.normal(size=(13, 2)) / 2, rng.normal(size=13)
VALID = np.arange(12) != 4
PATH = js.Path(T, Y, {"u": U}, VALID)


def by_the_formulas(kind, lam):
    total = 0
    for j in np.flatnonzero(VALID):
        h, arguments = T[j + 1] - T[j], (T[j], Y[j], PARAMS, {"u": U[j]})
        root = np.asarray(diffusion(*arguments))
        law = stats.multivariate_normal(drift(*arguments) * h, root @ root.T * h)
        log_density, det = law.logpdf(Y[j + 1] - Y[j]), np.linalg.det(root @ root.T)
        phi, k = np.exp(log_density) * det**0.5 * h, (2 * np.pi) ** -lam / (1 + lam) ** 2
        total += {
            js.Gaussian: log_density,
            js.DensityPower: det ** (-lam / 2) * (phi**lam / lam - k) - 1 / lam,
            js.Holder: (det ** (-lam / (2 * (1 + lam))) * phi**lam - 1) / lam,
        }[kind]
    return total


def test_gaussian_is_the_euler_density():
    assert js.loglik(PLANE, PARAMS, PATH) == approx(by_the_formulas(js.Gaussian, 1), 1e-12)


@pytest.mark.parametrize("kind", [js.DensityPower, js.Holder])
@given(lam=st.floats(1e-3, 2))
def test_robust_objectives_follow_their_formulas(kind, lam):
    expected = by_the_formulas(kind, lam)
    assert js.loglik(PLANE, PARAMS, PATH, kind(lam)) == approx(expected, 1e-10)


@pytest.mark.parametrize("kind", [js.DensityPower, js.Holder])
@pytest.mark.parametrize(("lam", "tolerance"), [(0.0, 1e-12), (1e-8, 1e-6)])
def test_a_vanishing_lam_gives_the_gaussian_up_to_a_constant(kind, lam, tolerance):
    def contrast(likelihood):
        values = [js.loglik(PLANE, p, PATH, likelihood) for p in (PARAMS, {"a": -1.0, "s": 2.0})]
        return values[0] - values[1]

    assert contrast(kind(lam)) == approx(contrast(js.Gaussian()), tolerance)


@pytest.mark.parametrize("lam", [1e-3, 0.5])
def test_derivatives_in_lam_and_the_parameters(lam):
    def value(x):
        return js.loglik(js.models.ou(), OU | {"sigma": x[1]}, ou_path(), js.Holder(x[0]))

    x = jnp.array([lam, 0.4])
    numerical = [central_difference(value, x, direction, 1e-6) for direction in np.eye(2)]
    np.testing.assert_allclose(jax.grad(value)(x), numerical, rtol=1e-6)


def test_masked_nan_reaches_neither_value_nor_gradient():
    def gradient(hole):
        path = js.Path(np.arange(5), [0.0, 1, hole, 2, 0], valid=np.array([1, 0, 0, 1], bool))
        return jax.grad(lambda p: js.loglik(js.models.ou(), p, path))(OU)

    assert gradient(np.nan) == gradient(7.0)


@given(st.floats(1e-300, 1e300), st.sampled_from([-1, 1]))
def test_the_logarithm_by_way_of_the_inverse_is_accurate(size, sign):
    log, _ = jax.jit(log_and_inverse)(jnp.float64(sign * size))
    assert log == approx(np.log(size), rel=1e-15, abs=4e-16)


@pytest.mark.parametrize("lam", [-0.1, np.nan, "large", [0.1, 0.2]])
def test_a_bad_lam_is_refused(lam):
    with pytest.raises(ValueError, match="lam"):
        js.Holder(lam)


def test_a_class_in_place_of_a_likelihood_is_named():
    with pytest.raises(TypeError, match="the class Gaussian"):
        js.loglik(js.models.ou(), OU, ou_path(), js.Gaussian)


@pytest.mark.parametrize("nu", [3.0, 60.0, 1e6, 1e12, 1e16])
def test_student_keeps_its_constant_at_any_nu(nu):
    path = js.Path(np.arange(7.0), [0.0, 1.0, 0.5, 2.0, 1.2, 0.1, 0.4])
    model = js.SDE(None, lambda t, y, p: p["nu"] ** 0.5, {"nu": (1, np.inf)})
    wanted = stats.t.logpdf(np.diff(path.y), nu).sum()
    assert float(js.loglik(model, {"nu": nu}, path, js.Student(1.0))) == pytest.approx(
        wanted, 1e-10
    )
