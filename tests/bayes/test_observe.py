"""`observe` under NumPyro's handlers."""

import numpy as np
import numpyro
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density
from scipy import stats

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
