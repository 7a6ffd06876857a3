"""Each built-in study at a small size, against the paper or against theory."""

import jax
import numpy as np
import pytest
from support import KEY, approx

import jaxsde as js
from jaxsde._papers import drift, hybrid, kernel_limits, levy_checks, outliers, robust
from jaxsde._papers.design import Run
from jaxsde._papers.published import beside, tally

pytestmark = pytest.mark.slow


def column(table, name):
    """By the row's label, without the published figure."""
    index = list(table.header).index(name)
    return {row[0]: float(str(row[index]).split()[0]) for row in table.rows}


def test_a_difference_beyond_monte_carlo_error_gets_a_star():
    row = {"mean": 1.0, "mean_mcse": 0.01, "paths": 1000}
    cells = [beside(row, "mean", x, 2) for x in (1.06, 1.07, None)]
    assert [cell[-1] for cell in cells] == [" ", "*", "0"]
    assert tally([cells])[1] == "1 of 2 figures"


def test_every_cell_of_the_robust_tables_is_there():
    counts = [sum(map(len, robust.published(name).values())) for name in robust.EXPERIMENTS]
    assert counts == [5 * 2 * 7 * 6 + 60, 2 * 2 * 7 * 6 + 30, 2 * 2 * 7 * 6, 2 * 2 * 7 * 4]


@pytest.mark.parametrize("name", robust.EXPERIMENTS)
def test_the_robust_tables(name):
    def wanted(point):
        return point.n == 1000 and point.family == "Hölder" and point.lam < 0.9

    table = robust.EXPERIMENTS[name].compare(Run(32, KEY), wanted)
    assert len(table.rows) >= 8
    assert [row for row in table.rows if "*" in row[2]] == []
    # A jump diffusion that leaves zero at once says nothing of theta1, so its fit may fail.
    assert name == "jump-diffusion" or not any(row[5] for row in table.rows)


def test_the_automatic_lam_follows_the_contamination():
    setting = robust.HARMONIC

    def trial(key, share):
        path = setting.spiked(key, share, n=1000)
        fit = js.fit(setting.model, path, js.Holder("auto"), init=setting.start)
        return {"fit": fit, "lam": fit.settings["lam"]}

    table = js.study(trial, 32, key=KEY, grid={"share": [0, 0.05]}, truth=setting.truth).table()
    clean, spiked = table["mean"].xs("lam", level="estimator")
    errors = table["rmse"].xs("fit", level="estimator").groupby("share").mean()
    # The paper's errors: 0.06 for the Gaussian on clean data; under spikes, 0.085 at λ = 0.5
    # and 0.15 at λ = 0.1.
    assert clean < 0.1 and spiked > 0.2 and errors[0] < 0.08 and errors[0.05] < 0.125


def test_clusters_find_the_papers_share_of_spikes():
    found = column(outliers.clusters(Run(16, KEY)), "mean")
    assert 0.55 < found["1% spikes, share found: kmeans"] < 0.9
    assert found["1% spikes, share found: threshold"] > 0.85
    assert 30 < found["jumps at rate 50, flagged: kmeans"] < 55
    assert found["clean, flagged: threshold"] < 0.5


def test_spiked_covariates_ruin_only_the_gaussian_fit():
    table = outliers.covariates(Run(32, KEY), [1000], ["Hölder"])
    theta2 = {row[0]: float(row[2]) for row in table.rows if row[1] == "theta2"}
    assert theta2["n = 1000, 0.0%: Gaussian"] == approx(3, abs=0.05)
    assert theta2["n = 1000, 1.0%: Hölder 0.5"] == approx(3, abs=0.08)
    assert theta2["n = 1000, 1.0%: Gaussian"] < 2


def test_the_local_fits_and_the_default_hybrid(tmp_path):
    rows = hybrid.overview(Run(8, KEY, tmp_path), steps=10).rows
    assert [row for row in rows[:3] + rows[6:9] if "*" in row[1]] == []
    # The rows and the checkpoints are those of release 0.1.0.
    assert [row[0][:14] for row in rows[9::6]] == ["Bayes, q = 0.2", "Bayes, q = 0.5"]
    assert len(js.load(tmp_path / "study-3.npz")["outcomes"]) == 2


def test_a_chain_at_the_full_likelihood_often_ends_at_a_false_maximum():
    """The paper's point: untempered, the spread of theta3 is far above the fit's 0.007."""
    spreads = list(column(hybrid.long_chains(Run(8, KEY), steps=1000), "S.d.").values())
    assert 0.5 < spreads[2] < 8


def test_the_published_chain_finds_the_papers_bayes_start():
    """At this q the target is so flat that a short chain will do."""
    table = hybrid.rates(Run(8, KEY), qs=[0.05], steps=1500)
    means = list(column(table, "Mean").values())
    assert means[:3] == approx([4.748, 5.968, 9.830], abs=1.5)
    assert [row[4] for row in table.rows] == [8] * 9
    assert all(0.01 < mean < 20 for mean in means[6:]) and means[6] > means[0]


def test_the_law_and_the_papers_single_paths():
    assert max(levy_checks.law_errors()) < 1e-9
    rows = levy_checks.law(Run(32, KEY), [100]).rows
    assert [row[3][-1] for row in rows[1:]] == [" ", "*", "*"]


def test_the_markov_model():
    table = levy_checks.markov(Run(32, KEY), [50], ["two-step"])
    means, sds = (np.array(list(column(table, name).values())) for name in ("mean", "s.d."))
    assert np.all(np.abs(means[:3] - [-2, 1, 0.895]) < 4 * sds[:3] / 32**0.5)


def test_the_kernels_bias_and_variance_are_the_theorems():
    table = kernel_limits.study(Run(64, KEY), ["biweight"], span=100)
    for _, *figures in table.rows:
        bias, error, _, limit, sd, sd_error, sd_limit = map(float, figures)
        assert abs(bias - limit) < 4 * error and abs(sd - sd_limit) < 4 * sd_error


def test_the_cross_validated_error_of_subsampling_is_the_papers():
    for _, published, error, stderr, *_ in drift.kernel_study(
        Run(48, KEY), ["NW subsampled, CV"]
    ).rows:
        assert abs(float(error) - published) < 4 * float(stderr) < published


def test_credible_bands_cover_drifts_from_the_prior():
    coverage = column(drift.bayes_study(Run(32, jax.random.key(0)), [3]), "coverage")
    assert coverage["level 3, pointwise"] == approx(0.95, abs=0.045)
    assert coverage["level 3, simultaneous"] > 0.8
