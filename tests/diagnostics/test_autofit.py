"""One call that needs no tuning."""

import json

import jax
import numpy as np
import pytest
from scipy import signal
from support import KEY, approx, ou_path

import jaxsde as js
from jaxsde._cli.main import main

OU, N, H = js.models.ou(), 5000, 0.005
EVEN, STEP = np.arange(N + 1) * H, 0.5 * H**0.5
CLEAN, RNG = np.asarray(ou_path(t=EVEN).y), np.random.default_rng(1)
SPIKES = (RNG.random(N + 1) < 0.01) * 28 * STEP * RNG.normal(size=N + 1)
JUMPS = signal.lfilter([1], [1, -np.exp(-2 * H)], SPIKES)
CASES = {
    "coarse": (ou_path(t=EVEN * 8), 'js.fit(model.with_scheme("moments"), path)'),
    "spikes with error": (
        js.Path(EVEN, CLEAN + SPIKES + 0.5 * STEP * RNG.normal(size=N + 1)),
        ".with_error(), path, js.Holder(",
    ),
    "jumps": (js.Path(EVEN, CLEAN + JUMPS), ".with_jumps(), path)"),
}


@pytest.mark.parametrize("name", CASES)
def test_it_cures_what_it_finds_and_prints_the_call_that_repeats_it(name):
    path, expected = CASES[name]
    fit = js.autofit(OU, path)
    assert expected in fit.call and fit.call in fit.summary() and not fit.to_dict()["warnings"]
    assert all(choice.startswith("Chose") for choice in fit.choices)
    for parameter, truth in ("kappa", 2.0), ("sigma", 0.5):
        assert abs(fit.params[parameter] - truth) < 3 * fit.stderr[parameter]
    again = eval(fit.call, {"js": js, "np": np, "model": OU, "path": path})
    assert again.params == approx(fit.params, 1e-5) and again.stderr == approx(fit.stderr, 1e-3)
    np.testing.assert_array_equal(js.residuals(OU, path, fit), js.residuals(fit.model, path, fit))


@pytest.mark.parametrize("share", [0.1, 0.2])
def test_many_spikes_are_discounted(share):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        spikes = (rng.random(N + 1) < share) * 28 * STEP * rng.normal(size=N + 1)
        fit = js.autofit(OU, js.Path(EVEN, CLEAN + spikes))
        assert "hac" not in fit.call and fit.params["sigma"] == approx(0.5, 0.1)


def test_clean_data_get_the_plain_fit_which_is_stored_with_its_call(tmp_path):
    model, path = js.models.brownian(), js.Path(EVEN, (STEP * RNG.normal(size=N + 1)).cumsum())
    fit = js.autofit(model, path, fixed={"mu": 0.0})
    assert fit.call == "js.fit(model, path, fixed=fixed)" and "Kept the plain fit" in fit.summary()
    assert fit.params == js.fit(model, path, fixed={"mu": 0.0}).params
    js.save(tmp_path / "fit.npz", fit)
    assert js.load(tmp_path / "fit.npz").call == fit.call
    with pytest.raises(ValueError, match="for known data"):
        jax.jit(js.autofit)(model, js.add_noise(path, 0.0, key=KEY))


def test_it_says_when_nothing_cures_the_trouble():
    day = np.arange(N + 1)
    with pytest.warns(js.EstimationWarning, match="stale or filled in"):
        fit = js.autofit(OU, js.Path(EVEN, CLEAN[day // 7 * 5 + np.minimum(day % 7, 4)]))
    assert "None of autofit's choices cures" in fit.summary()


def test_the_flag(tmp_path, capsys):
    np.savetxt(tmp_path / "y.csv", CASES["coarse"][0].y)
    command = ["fit", str(tmp_path / "y.csv"), "--dt", "0.04", "--model", "ou", "--auto"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["call"] == CASES["coarse"][1]
    assert main([*command, "--likelihood", "holder"]) == 2
    assert "does not go with --likelihood" in capsys.readouterr().err
