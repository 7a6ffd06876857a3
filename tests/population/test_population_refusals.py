"""Bad input to a model `with_random`, or to `cov="series"`."""

import numpy as np
import pytest
from populations import at_unit_steps, drifting
from support import KEY

import jaxsde as js
from jaxsde._cli.main import main

BROWNIAN, OU = js.models.brownian(), js.models.ou()
MODEL, PATHS = BROWNIAN.with_random("mu"), at_unit_steps(drifting())
DOSED, T = BROWNIAN.with_random("mu", covariates={"mu": "dose"}), np.arange(7.0)
PARAMS = {"mu": 0.0, "sigma": 1.0, "mu_sd": 1.0}


def with_one(path, others=PATHS):
    return dict(zip("abc", others, strict=False)) | {"odd": path}


def dosed(doses):
    return [js.Path(T, path.y, {"dose": x + 0 * T}) for path, x in zip(PATHS, doses, strict=False)]


CASES = {
    "names 'level', but the parameters are": lambda: OU.with_random("level"),
    "needs the name of a parameter": lambda: OU.with_random(),
    "twice": lambda: OU.with_random("mean", "mean"),
    "At most 4": lambda: js.models.ou(2).with_random("kappa", "mean"),
    "already has random effects": lambda: MODEL.with_random("sigma"),
    "two parameters called": lambda: OU.with_random("mean", covariates={"mean": "sd"}),
    "nodes": lambda: OU.with_random("mean", nodes=10**6),
    "`with_random` needs several series": lambda: js.fit(MODEL, PATHS[0]),
    "too few for the covariance of the effects": lambda: js.fit(MODEL, PATHS[:2]),
    "Holder is no log density": lambda: js.fit(MODEL, PATHS, js.Holder(0.2)),
    "needs the covariate 'dose'": lambda: js.fit(DOSED, PATHS),
    "cannot shift a mean": lambda: js.fit(DOSED, dosed([1.0] * 5)),
    "Series 4 has more than one value": lambda: js.fit(DOSED, dosed([0, 1, 2, 3, T])),
    "Series 'odd' never moves": lambda: js.fit(
        BROWNIAN.with_random("sigma"), with_one(js.Path(T, 0 * T))
    ),
    "Series 'odd' has no step": lambda: js.fit(MODEL, with_one(js.Path(T, T, valid=T[1:] < 0))),
    "Series 'odd' has values outside": lambda: js.fit(
        js.models.gbm().with_random("mu"), with_one(js.Path(T, -T), [js.Path(T, T + 1)] * 3)
    ),
    "needs a drift that is linear": lambda: js.fit(
        BROWNIAN.with_random("mu", initial="stationary"), PATHS
    ),
    'has no cov="hac"': lambda: js.fit(MODEL, PATHS, cov="hac"),
    "`two_stage` does not take": lambda: js.fit(MODEL, PATHS, two_stage=True),
    "`fit_each` does not take": lambda: js.fit_each(MODEL, PATHS),
    "`observe` does not take": lambda: js.observe("y", MODEL, PARAMS, PATHS),
    "`hybrid` does not take": lambda: js.hybrid(MODEL, PATHS, key=KEY),
    "must not be negative": lambda: js.simulate(MODEL, PARAMS | {"mu_sd": -1}, T, 0.0, key=KEY),
    'cov="series" needs several series': lambda: js.fit(BROWNIAN, PATHS[0], cov="series"),
    '2 series are too few for cov="series"': lambda: js.fit(BROWNIAN, PATHS[:2], cov="series"),
}


@pytest.mark.parametrize("reason", CASES)
def test_it_is_refused_with_the_reason(reason):
    with pytest.raises(ValueError, match=reason):
        CASES[reason]()


@pytest.mark.slow
def test_a_series_whose_likelihood_is_not_finite_is_named():
    bounds = {"mu": (-9, 9), "sigma": (0, 9)}
    model = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: p["sigma"] * y**0.5, bounds)
    paths = with_one(js.Path(T, T - 3.5), [js.Path(T, 20 + path.y) for path in PATHS])
    with pytest.raises(ValueError, match="Series 'odd' cannot be fitted"):
        js.fit(model.with_random("mu"), paths, init={"mu": 0.0, "sigma": 1.0})


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--random mu", "--random needs several series"),
        ("--by id --correlated", "--correlated needs --random"),
        ("--by id --random mu --shift dose", "--shift takes NAME=COLUMN"),
    ],
)
def test_flags_that_do_not_go_together(flags, reason, capsys):
    assert main(["fit", "visits.csv", "--model", "brownian", *flags.split()]) != 0
    assert reason in capsys.readouterr().err
