import html
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import TIMES, approx, ou_path

import jaxsde as js
from jaxsde._cli.formula import formula_model

NAME = r"<b>x</b> $\bad$"


@pytest.fixture
def file(tmp_path):
    table = np.c_[TIMES, ou_path().y]
    np.savetxt(tmp_path / "ou.csv", table, delimiter=",", header=f"t,{NAME}", comments="")
    return tmp_path / "ou.csv"


def test_json_is_the_librarys_fit(run, file, tmp_path):
    flags = "--model", "ou", "--likelihood", "holder", "--lam", "0.2"
    status, out, _ = run("fit", file, *flags, "--json", "--save", tmp_path / "fit.npz")
    printed, fit = json.loads(out), js.fit(js.models.ou(), ou_path(), js.Holder(0.2))
    assert (status, printed["format"], printed["status"], printed["n"]) == (0, 1, "converged", 1000)
    assert printed["params"] == approx(fit.params) and printed["stderr"] == approx(fit.stderr)
    assert printed["loglik"] == approx(fit.loglik) == js.load(tmp_path / "fit.npz").loglik.item()


def test_formulas_with_no_start_or_bounds_find_the_ready_models_fit(run, file):
    status, out, _ = run(
        "fit", file, "--drift", "-kappa*(y-mean)", "--diffusion", "sigma", "--json"
    )
    assert status == 0
    assert json.loads(out)["params"] == approx(js.fit(js.models.ou(), ou_path()).params, 1e-4)


def test_a_formula_means_what_it_says():
    model = formula_model("a*x - y^2/4 + sin(pi*t)", "max(y, b)**0.5 * s", ["x", "unused"])
    drift, diffusion = model.coefficients(0.5, -2.0, {"a": 3.0, "b": 9.0, "s": 2.0}, {"x": 5.0})
    assert (drift, diffusion) == approx((15.0, 6.0))
    assert model.bounds == {"a": (-np.inf, np.inf), "b": (-np.inf, np.inf), "s": (0, np.inf)}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("open('x')", "may hold numbers"),
        ("y.real", "may hold numbers"),
        ("s if y else 1", "may hold numbers"),
        ("exp", "may hold numbers"),
        ("exp(y, 2)", "takes 1 argument"),
        ("2 s", "is no formula"),
        ("1e999*s", "too large"),
        ("s+" * 1001 + "s", "limit of 2,000 characters"),
        ("-" * 200 + "s", "limit of 100"),
        ("y", "no parameter"),
    ],
    ids=lambda text: text[:12],
)
def test_other_text_is_no_formula(formula, message):
    with pytest.raises(ValueError, match=message):
        formula_model(None, formula, [])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Name a model"),
        ("--model vasicek", "invalid choice"),
        ("--model ou --lam 0.1", "--lam needs --likelihood holder"),
        ("--model ou --likelihood holder --lam -1", "at least 0"),
        ("--model ou --fixed kappa", "--fixed takes NAME=VALUE"),
        ("--model ou --bounds theta=0:1", "names 'theta'"),
        ("--model ou --column price", "price"),
        ("--model ckls --likelihood exact", "exact likelihood is known for"),
        ("--diffusion s --posterior", "improper"),
        ("--model ou --report {file}", "would overwrite"),
        ("--model ou --report {file}/a/b.html", "folder that exists"),
    ],
)
def test_bad_input_is_one_message_and_status_2(run, file, flags, message):
    before = file.read_bytes()
    status, out, err = run("fit", file, *flags.format(file=file).split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err and file.read_bytes() == before


def test_a_failed_fit_is_status_1(run, tmp_path):
    np.savetxt(tmp_path / "stale.txt", np.round(ou_path().y / 0.6) * 0.6)
    flags = ["--dt", "0.05", "--model", "ou", "--likelihood", "holder", "--lam", "0.5"]
    status, out, err = run("fit", tmp_path / "stale.txt", *flags)
    assert status == 1 and "collapsed" in out and "Use a smaller `lam`" in " ".join(err.split())


@pytest.mark.slow
def test_a_posterior_has_its_diagnostics_and_a_report(run, file, tmp_path):
    status, out, _ = run(
        "fit", file, "--model", "ou", "--posterior", "--report", tmp_path / "p.html"
    )
    assert status == 0 and all(word in out for word in ("Acceptance rate", "ESS", "R-hat"))
    assert (tmp_path / "p.html").read_text().count("data:image/png") == 2


def test_a_regression_on_another_file(run, data):
    flags = ["--dt", "1/21", "--log", "--student-levy", "--json", "--covariate"]
    _, out, _ = run("fit", data / "yahoo-sp500.csv", *flags, f"vix={data / 'yahoo-vix.csv'}")
    params = json.loads(out)["params"]
    assert (params["vix"], params["sigma"]) == approx((-0.088171, 0.059953), abs=1e-6)


def test_drift_prints_a_curve(run, file):
    status, out, _ = run("drift", file, "--json")
    curve = json.loads(out)
    assert status == 0 and curve["mean"][10] > 0 > curve["mean"][-10]


def test_a_report_in_a_real_browser(run, file, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        if "JAXSDE_FULL" in os.environ:
            pytest.fail("JAXSDE_FULL is set, but Chromium is not installed")
        pytest.skip("needs Chromium")
    report = tmp_path / "report.html"
    assert run("fit", file, "--model", "ou", "--column", NAME, "--report", report)[0] == 0
    text = report.read_text()
    assert "http" not in text.replace(text[text.index("base64") : text.rindex('">')], "")
    probe = "document.title = [document.images[0].naturalWidth, document.querySelector('b')]"
    report.write_text(text.replace("<body>", f'<body onload="{probe}">'))
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--dump-dom"),
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    page = subprocess.run(
        [browser, *flags, report.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>1300,</title>" in page
    assert f"--column '{NAME}'" in html.unescape(page) and f"<h1>{NAME}" in html.unescape(page)


def test_the_installed_command_keeps_results_and_notes_apart(data, tmp_path):
    def run(name, model):
        words = [
            sys.executable,
            "-m",
            "jaxsde",
            "fit",
            data / name,
            "--dt",
            "1/252",
            "--model",
            model,
        ]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
        return subprocess.run(words, capture_output=True, text=True, env=environment)

    done = run("fred-dgs10.csv", "ckls")
    assert done.returncode == 0 and "20275.71284" in done.stdout and "0.337772" in done.stdout
    assert "Dropped 661 rows" in done.stderr and "Dropped" not in done.stdout
    refused = run("fred-dtb3.csv", "cir")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "21 non-positive values" in refused.stderr and "Traceback" not in refused.stderr


def test_a_scale_is_positive_unless_its_sign_matters_elsewhere():
    assert formula_model("mu - s^2/2", "s", []).bounds["s"] == (0, np.inf)
    assert formula_model("s*y", "s", []).bounds["s"] == (-np.inf, np.inf)
