import io
import json

import numpy as np
import pandas as pd
import pytest
from support import approx, ou_path

FLAGS = "--model", "ou", "--dt", "0.05", "--steps", "10", "--paths", "4000"


@pytest.fixture
def file(tmp_path):
    days = pd.date_range(end="2024-01-31", periods=1001, name="date")
    pd.Series(np.asarray(ou_path().y), days, name="x").to_csv(tmp_path / "ou.csv")
    return tmp_path / "ou.csv"


def test_the_quantiles_are_those_of_the_fitted_law(run, file):
    status, out, _ = run("forecast", file, *FLAGS, "--horizon", "1/2", "--json", "--seed", "3")
    printed = json.loads(out)
    kappa, mean, sigma = printed["fit"]["params"].values()
    centre = mean + (ou_path().y[-1] - mean) * np.exp(-kappa / 2)
    sd = sigma * np.sqrt((1 - np.exp(-kappa)) / (2 * kappa))
    found = [printed[name][-1] for name in ("2.5%", "median", "97.5%")]
    assert found == approx([centre + z * sd for z in (-1.96, 0, 1.96)], abs=0.17 * sd)
    assert (status, printed["date"][-1]) == (0, "2024-02-10")
    out = run("forecast", file, *FLAGS, "--horizon", "0.5", "--csv", "--seed", "3")[1]
    assert pd.read_csv(io.StringIO(out))["median"].tolist() == approx(printed["median"])


@pytest.mark.parametrize("horizon", ["soon", "0", "1/0", "inf"])
def test_a_wrong_horizon_is_refused(run, file, horizon):
    status, out, error = run("forecast", file, *FLAGS, "--horizon", horizon)
    assert (status, out) == (2, "") and "--horizon must be a positive number" in error
