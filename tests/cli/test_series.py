"""Many series in the shell."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from support import approx

import jaxsde as js

NAMES = ["007", "NA", "=1+1", "@x", r"<b>$\bad$</b>"]
Y = np.random.default_rng(0).normal(size=(5, 31)).cumsum(1)
MODEL = "--model", "brownian"


@pytest.fixture
def long(tmp_path):
    table = {"id": np.repeat(NAMES, 31), "frame": np.tile(range(31), 5), "x": Y.ravel()}
    pd.DataFrame(table).to_csv(tmp_path / "long.csv", index=False)
    return tmp_path / "long.csv"


@pytest.fixture
def files(tmp_path):
    for name, y in zip("ab", Y, strict=False):
        pd.DataFrame({"t": range(31), "x": y}).to_csv(tmp_path / f"{name}.csv", index=False)
    return tmp_path / "a.csv", tmp_path / "b.csv"


def test_names_stay_text_in_every_output(run, long, tmp_path):
    command = "fit", long, *MODEL, "--by", "id", "--time-scale", "1/4"
    status, out, _ = run(*command, "--json", "--save", tmp_path / "fits.npz")
    fits = json.loads(out)["fits"]
    assert status == 0 and [each["series"] for each in fits] == NAMES
    assert [each["params"]["sigma"] for each in fits] == approx(2 * np.diff(Y).std(1), 1e-6)
    assert list(js.load(tmp_path / "fits.npz")) == NAMES
    rows = list(
        csv.DictReader(io.StringIO(run(*command, "--csv")[1]), quoting=csv.QUOTE_NONNUMERIC)
    )
    assert [row["series"] for row in rows] == ["007", "NA", "'=1+1", "'@x", NAMES[-1]]
    assert [row["mu"] for row in rows] == [each["params"]["mu"] for each in fits]
    out = run(*command, "--report", tmp_path / "page.html")[1]
    page = (tmp_path / "page.html").read_text()
    assert all(name in out for name in NAMES) and "&lt;b&gt;" in page and "<b>" not in page


def test_files_are_fitted_each_pooled_or_joined(run, files):
    moves = np.diff(Y[:2])
    fits = json.loads(run("fit", *files, *MODEL, "--json")[1])["fits"]
    assert {each["series"]: each["params"]["mu"] for each in fits} == approx(
        dict(zip("ab", moves.mean(1), strict=True))
    )
    pooled = json.loads(run("fit", *files, *MODEL, "--pool", "--json")[1])
    assert pooled["params"] == approx({"mu": moves.mean(), "sigma": moves.std()}, 1e-6)
    joined = json.loads(run("fit", *files, "--model", "ou", "--join", "--json")[1])
    assert joined["n"] == 30 and len(joined["params"]) > 3


def test_windows(run, files, long):
    flags = *MODEL, "--window", 20, "--step", 10, "--json"
    fits = json.loads(run("fit", files[0], *flags)[1])["fits"]
    assert [each["series"] for each in fits] == [20, 30]
    assert fits[1]["params"]["mu"] == approx(np.diff(Y[0])[10:].mean())
    assert json.loads(run("fit", *files, *flags)[1])["fits"][3]["series"] == "b/30.0"


def test_the_exit_status_is_1_only_if_every_fit_fails(run, tmp_path):
    (file := tmp_path / "wide.csv").write_text("t,a,b\n0,1,5\n1,3,5\n2,2,5\n5,4,5\n")
    status, out, err = run("fit", file, *MODEL, "--many", "--dt", 1)
    assert status == 0 and "1 converged, 1 bad data" in out and "Series 'b': The series is" in err
    assert err.count("longer step") == 1 and "Warning: Counted 1 longer step" in err
    assert run("fit", file, *MODEL, "--many", "--column", "b")[0] == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--by id"),
        (["--by", "id", "--no-by"], "either --by or --no-by"),
        (["--by", "id", "--posterior"], "--pool"),
        (["--by", "id", "--window", 31], "No series has"),
        (["--by", "id", "--window", 0], "--window must be"),
        (["--no-by", "--dt", 1, "--csv"], "--csv is for"),
        (["--pool"], "--pool needs"),
        (["--join"], "--join needs"),
        (["--step", 2], "--step needs"),
    ],
)
def test_flags_that_do_not_go_together(run, long, flags, message):
    status, out, err = run("fit", long, *MODEL, *flags)
    assert (status, out) == (2, "") and message in err


def test_no_input_is_overwritten(run, files):
    assert "would overwrite" in run("fit", *files, *MODEL, "--report", files[1])[2]
