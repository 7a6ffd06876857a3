"""A step that is too long for Euler's scheme gets a warning, and no other does."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, OU

import jaxsde as js

pytestmark = pytest.mark.filterwarnings("error::jaxsde.EstimationWarning")

T = np.arange(51.0)
LINEAR = js.SDE(lambda t, y, p: p["A"] @ y, lambda t, y, p: 0.1)


def linear(matrix, t=T, substeps=1):
    return js.simulate(
        LINEAR, {"A": np.array(matrix, float)}, t, [1, 1], key=KEY, substeps=substeps
    )


@pytest.mark.parametrize("kappa", [1.2, 2.0, 180.0])
def test_the_substeps_that_the_warning_names_give_the_stationary_law(kappa):
    def values(substeps):
        params = OU | {"kappa": kappa}
        return js.simulate(js.models.ou(), params, T, 1.0, key=KEY, substeps=substeps).y

    with pytest.warns(js.EstimationWarning, match="too long for Euler") as caught:
        values(1)
    advised = int(re.search(r"substeps=(\d+)", str(caught[0].message))[1])
    assert 10 * kappa <= advised <= 10 * kappa + 1
    assert float(values(advised).std()) == pytest.approx(0.5 / np.sqrt(2 * kappa), rel=0.4)


@pytest.mark.parametrize(
    ("matrix", "t"),
    [
        ([[-0.01, 0], [0, -3]], T),
        ([[0, 1], [-0.09, 0]], T),
        ([[0, 1], [-0.25, -0.1]], T),
        ([[0.5, 0], [0, -2.5]], T),
        ([[-0.1, 0], [0, -0.1]], T + 100 * (T > 20)),
    ],
    ids=["stiff", "undamped", "lightly damped", "beside true growth", "one gap"],
)
def test_a_warning_in_two_dimensions(matrix, t):
    with pytest.warns(js.EstimationWarning, match="too long for Euler"):
        linear(matrix, t)


def test_no_false_alarm():
    gbm = js.models.gbm()
    cycle = js.SDE(
        lambda t, y, p: jnp.stack([y[1], (1 - y[0] ** 2) * y[1] - y[0]]), LINEAR.diffusion
    )
    kinked = js.SDE(lambda t, y, p: -jnp.sign(y), lambda t, y, p: 1.0)
    long = np.arange(20_001) / 100
    paths = [
        js.simulate(gbm, {"mu": 3.0, "sigma": 0.2}, T, 1.0, key=KEY),
        js.simulate(js.models.ou(), OU | {"kappa": 0.5}, T, 1e6, key=KEY),
        js.simulate(cycle, None, long, [1.0, 0.0], key=KEY),
        js.simulate(kinked, None, long, 0.0, key=KEY),
        linear([[0.2, 0.3], [-0.3, 0.2]]),
        linear([[0, 50], [0, 0]]),
    ]
    assert paths[0].y[-1] > 1e20 and all(np.isfinite(path.y).all() for path in paths)
