"""Tests and rival estimators in a study, against the normal law and against SciPy."""

import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import KEY, approx

import jaxsde as js

MEAN = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: 1.0, {"mu": (-99, 99)})
PATHS, SHIFTS = 640, [0.0, 0.5, 1.0]


def trial(key, mu):
    """The mean of four normal steps. On one path in six the fit stops short, at a finite value."""
    z = jax.random.normal(key, (5,))
    steps = mu + z[:4]
    path = js.Path(np.arange(5), jnp.append(0, steps.cumsum()))
    fit = js.fit(MEAN, path, init={"mu": 0}, cov="hessian")
    status = jnp.where(z[4] > 1, js.Status.ITERATION_LIMIT, fit.status)
    fit = jax.tree.map(lambda x: status if x is fit.status else x, fit)
    return {
        "fit": fit,
        "first": js.Estimate({"mu": steps[0]}, {"mu": 1.0}),
        "Wald": js.wald(fit, {"mu": 0}),
        "own": js.Test(jax.scipy.stats.norm.sf(2 * fit.params["mu"]), fits=fit),
    }


def draws(count, law):
    return np.asarray(jax.vmap(lambda i: law(jax.random.fold_in(KEY, i)))(jnp.arange(count)))


@pytest.fixture(scope="module")
def result():
    return js.study(trial, PATHS, key=KEY, grid={"mu": SHIFTS}, truth=lambda mu: {"mu": mu})


@pytest.fixture(scope="module")
def shocks():
    return draws(PATHS, lambda key: jax.random.normal(key, (5,)))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("alpha", [None, 0.2])
def test_size_and_power_are_of_the_paths_whose_fit_succeeded(result, shocks, alpha):
    table, kept = result.table(alpha=alpha), shocks[shocks[:, 4] <= 1]
    critical = stats.norm.isf((alpha or 0.05) / 2)
    for mu in SHIFTS:
        z, row = 2 * (mu + kept[:, :4].mean(1)), table.loc[mu, "Wald", "test"]
        rejects = np.abs(z) > critical
        assert [row["rejected"], row["rejected_mcse"]] == approx(
            [rejects.mean(), stats.sem(rejects)]
        )
        power = stats.norm.sf(critical - 2 * mu) + stats.norm.cdf(-critical - 2 * mu)
        assert abs(row["rejected"] - power) < 3 * row["rejected_mcse"]
        own = table.loc[mu, "own", "test"]
        assert own["rejected"] == approx(np.mean(z > stats.norm.isf(alpha or 0.05)))
        assert row["failures"] == own["failures"] == PATHS - len(kept) > 0
        assert row[["truth", "mean", "bias", "median"]].isna().all()
    assert np.isnan(table.loc[0, "fit", "mu"]["rejected"])
    everyone = result.table(keep_failed=True).loc[0, "Wald", "test"]["rejected"]
    assert everyone == approx(np.mean(np.abs(shocks[:, :4].mean(1)) > 1.959964 / 2))


def test_a_rival_has_bias_rmse_and_coverage_beside_a_fit(result, shocks):
    errors = shocks[:, 0]
    expected = {
        "truth": 0.5,
        "bias": errors.mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "coverage": np.mean(np.abs(errors) < 1.959964),
        "median": 0.5 + np.median(errors),
        "robust_sd": stats.median_abs_deviation(errors, scale="normal"),
        "failures": 0,
    }
    row = result.table().loc[0.5, "first", "mu"]
    assert row[list(expected)].to_dict() == approx(expected)
    assert row["median_mcse"] == approx(np.sqrt(np.pi / 2 / PATHS), 0.35)
    assert "squared error" not in result.summary()


def test_tests_show_in_the_summary_the_frame_and_latex_and_are_stored(result, tmp_path):
    assert "at the 5% level" in result.summary() and "nan" not in result.summary()
    assert result.to_dict()["table"][2]["rejected"] == result.table()["rejected"].iloc[2]
    assert result.to_frame().xs("Wald", level="estimator")["pvalue"].between(0, 1).all()
    text = result.to_latex(["rejected", "rejected_mcse"])
    assert "Wald" in text and "first" not in text and "--" not in text
    js.save(tmp_path / "result", result)
    assert js.load(tmp_path / "result").table().equals(result.table())


def test_power_curves_draw_the_table_and_the_nominal_level(result):
    (ax,) = result.plot(kind="power", alpha=0.1).axes
    drawn = [bars.lines[0].get_ydata().astype(float) for bars in ax.containers]
    table = result.table(alpha=0.1)["rejected"]
    np.testing.assert_allclose(drawn, [table[:, "Wald"], table[:, "own"]])
    assert {y for x in ax.lines if x.get_linestyle() == "--" for y in x.get_ydata()} == {0.1}
    assert [x.get_text() for x in ax.figure.legends[0].texts] == ["Wald", "own", "nominal 10%"]
    axes = result.plot(kind="power", by="estimator", nominal=False).axes
    assert [ax.get_title() for ax in axes] == ["Wald", "own"]
    assert not any(x.get_linestyle() == "--" for ax in axes for x in ax.lines)
    with pytest.raises(ValueError, match="needs a trial that returns a test"):
        result.select(estimator="fit").plot(kind="power")
    with pytest.raises(ValueError, match="returned none"):
        result.select(estimator="fit").table(alpha=0.1)


def test_shared_axes_are_alike_and_hold_every_panel(result):
    def ranges(axis, **options):
        return [getattr(ax, f"get_{axis}lim")() for ax in part.plot(**options).axes]

    part = result.select(estimator=["fit", "first"])
    for axis, options in (
        ("y", {"kind": "rmse", "by": "estimator"}),
        ("x", {}),
        ("y", {"kind": "qq"}),
    ):
        apart, (common,) = (
            ranges(axis, **options),
            {*ranges(axis, **options, **{f"share{axis}": True})},
        )
        assert len(set(apart)) > 1
        assert common[0] <= np.min(apart) + 0.05 and common[1] >= np.max(apart) - 0.05


def test_own_intervals_arrays_and_failures_of_an_estimate():
    def trial(key):
        u = jax.random.uniform(key, (3,))
        params, stderr = {"w": u[:2], "top": u[2], "bare": 1.0}, {"w": jnp.sqrt(0.9 - u[0])}
        return js.Estimate(params, stderr, interval={"top": (u[2], u[2] / 0.2)})

    u = draws(200, lambda key: jax.random.uniform(key, (3,)))
    u, result = u[u[:, 0] <= 0.9], js.study(trial, 200, key=KEY, truth={"w": [0, 2], "top": 1})
    table = result.table()
    assert list(table.index) == ["w[0]", "w[1]", "top", "bare"]
    covered = [2 - u[:, 1] < 1.959964 * np.sqrt(0.9 - u[:, 0]), u[:, 2] > 0.2]
    assert table["coverage"][1:3].tolist() == approx([x.mean() for x in covered])
    assert set(table["failures"]) == {200 - len(u)} and np.isnan(table["coverage"]["bare"])
    assert [ax.get_title() for ax in result.plot(parameters="w").axes] == ["w[0]", "w[1]"]


def test_a_checkpoint_of_tests_and_estimates_resumes(tmp_path):
    def trial(key):
        u = jax.random.uniform(key)
        return {"test": js.Test(u), "rival": js.Estimate({"a": u, "b": -u}, {"a": 1.0})}

    js.study(trial, 32, key=KEY, checkpoint=tmp_path / "work")
    resumed = js.study(trial, 64, key=KEY, checkpoint=tmp_path / "work")
    assert resumed.table().equals(js.study(trial, 64, key=KEY).table())


def test_a_plain_value_in_a_dict_finds_its_truth_by_name():
    table = js.study(lambda _: {"RV": {"sigma": 0.75}}, 2, key=KEY, truth={"sigma": 0.5}).table()
    assert table["bias"].tolist() == [0.25]


def test_a_test_needs_no_truth_and_hides_no_misspelt_one():
    def trial(key):
        return {"test": js.Test(0.1), "ours": js.Estimate({"mu": 1.0})}

    table = js.study(trial, 2, key=KEY, truth={"mu": 1}, level=0.9).table()
    assert table["rejected"].iloc[0] == 1  # although 1 − 0.9 is below 0.1 in floating point
    with pytest.raises(ValueError, match="`truth` names 'nu'"):
        js.study(trial, 2, key=KEY, truth={"nu": 1})
    assert "outside 0 to 1" in js.study(lambda key: js.Test(2.5), 2, key=KEY).summary()


def test_the_summary_says_when_a_few_paths_make_the_rmse():
    def trial(key):
        z = jax.random.normal(key)
        return {"wild": jnp.where(z > 2.2, 100.0, z), "tame": z, "rare": z > 2.2}

    result = js.study(trial, 500, key=KEY, truth=0.0)
    wild = np.sum(draws(500, jax.random.normal) > 2.2)
    assert result.table()["rmse_paths"].iloc[0] == wild // 2 + 1
    assert result.summary().count("Half the") == 1 and "robust_sd  " in result.summary()
    assert f"wild: Half the squared error of value comes from {wild // 2 + 1} of" in str(result)


def test_a_wald_test_is_still_three_values_and_keeps_its_status(tmp_path):
    test = js.WaldTest(*map(np.asarray, (4.0, 1, 0.0455, js.Status.ITERATION_LIMIT)))
    assert tuple(test) == (4.0, 1, 0.0455) and "status='iteration limit'" in repr(test)
    js.save(tmp_path / "test", test)
    copies = pickle.loads(pickle.dumps(test)), jax.jit(lambda x: x)(test), test._replace(dof=2)
    assert all(x.status == js.Status.ITERATION_LIMIT for x in (*copies, js.load(tmp_path / "test")))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.Estimate({}), "`params` is empty"),
        (lambda: js.Estimate({"a": None}), "`params` must hold numbers"),
        (lambda: js.Estimate({"a": 1}, 0.1), "a dict by name, of 'a'"),
        (lambda: js.Estimate({"a": 1}, {"b": 1}), "`stderr` names 'b'"),
        (lambda: js.Estimate([1, 2], [1, 2, 3]), r"has shape \(3,\)"),
        (lambda: js.Estimate(1, interval=3), "a pair"),
        (lambda: js.Test(jnp.array(True)), "got True or False"),
        (lambda: js.Test(0.5, fits=0), "`fits` must be a single fit"),
    ],
)
def test_a_wrong_result_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_nested_batches_draw_the_same_whatever_the_chunk(impl):
    key = jax.random.key(3, impl=impl)

    def keys_of(key):
        return jax.random.split(key, 3)

    def trial(key):
        return js.Estimate(js.batched(jax.random.normal)(keys_of(key)))

    expected = [jax.random.normal(x) for i in range(5) for x in keys_of(jax.random.fold_in(key, i))]
    found = js.study(trial, 5, key=key, chunk=4).to_frame()["estimate"]
    np.testing.assert_allclose(found, expected, 1e-13)
