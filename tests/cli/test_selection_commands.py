"""`--select`, `--from`, `--to` and `jaxsde changes`."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxsde as js

DAYS = pd.date_range("2020-01-01", periods=301)
MOVES = np.repeat([1.0, 3.0], [200, 100]) * (-1) ** np.arange(300)
FLAGS = "--model", "brownian", "--dt", "1"


@pytest.fixture
def file(tmp_path):
    table = pd.DataFrame({"date": DAYS, "y": np.r_[0, MOVES.cumsum()]})
    table.to_csv(tmp_path / "walk.csv", index=False)
    return tmp_path / "walk.csv"


def test_changes_are_printed_saved_and_reported(run, file):
    page, saved, date = file.with_name("a.html"), file.with_name("a.npz"), f"{DAYS[200]:%Y-%m-%d}"
    status, out, _ = run("changes", file, *FLAGS, "--json", "--report", page, "--save", saved)
    assert status == 0 and [x["date"] for x in json.loads(out)["changes"]] == [date]
    assert js.load(saved).times.tolist() == [200]
    assert date in page.read_text("utf-8") and "<img" in page.read_text("utf-8")


def test_a_stretch_is_selected_and_reported(run, file):
    page, span = file.with_name("a.html"), ("--from", "2020-08-01", "--to", "2020-08-31")
    status, out, err = run("fit", file, *FLAGS, *span, "--select", "--report", page)
    assert status == 0 and "dy = 3 dW" in out and "Set to zero" in err
    assert "dy = 3 dW" in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("fit", ["--error-rate", "0.1"], "--error-rate needs --select"),
        ("fit", ["--select", "--auto"], "--select does not go with --auto"),
        ("fit", ["--select", "a,b"], "'a'"),
        ("fit", ["--degree", "2"], "--degree needs --model library"),
        ("changes", ["--error-rate", "5"], "--error-rate"),
        ("changes", ["--to", "2020-01-09"], "too short to split"),
    ],
)
def test_bad_flags_get_one_message(run, file, command, flags, message):
    status, out, err = run(command, file, *FLAGS, *flags)
    assert (status, out) == (2, "") and message in err
