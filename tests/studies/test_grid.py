"""Studies over a grid, against one study at a time and against the normal law."""

import json

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import KEY, approx, compilations

import jaxsde as js

MEAN = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: 1.0, {"mu": (-99, 99)})
GRID = {"n": [4, 64], "shift": [0, 0.5, 2]}


def sample_mean(key, n, shift):
    return shift + jax.random.normal(key, (n,)).mean()


def fitted_mean(key, shift, scale):
    """Its error is normal with s.d. `scale`/2, and its standard error is 1/2."""
    y = jax.numpy.append(0, jax.numpy.cumsum(shift + scale * jax.random.normal(key, (4,))))
    return {"50% & $x_1$": js.fit(MEAN, js.Path(np.arange(5), y), init={"mu": 0}, cov="hessian")}


@pytest.fixture(scope="module")
def fits():
    grid = {"shift": [1.0, 3.0], "scale": [0.5, 1, 2]}
    return js.study(fitted_mean, 400, key=KEY, grid=grid, truth=lambda shift: {"mu": shift})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_each_point_is_the_study_of_its_settings_and_each_shape_compiles_once():
    js.study(jax.random.normal, 48, key=KEY)
    with compilations("backend_compile_duration") as compiled:
        result = js.study(sample_mean, 48, key=KEY, grid=GRID, truth=lambda shift: shift)
    assert len(compiled) == 2 and result.settings == GRID
    alone = js.study(lambda key: sample_mean(key, 64, 0.5), 48, key=KEY, truth=0.5)
    np.testing.assert_allclose(result.table().loc[64, 0.5], alone.table(), 1e-12)
    np.testing.assert_allclose(
        result.to_frame().sort_index().loc[64, 0.5]["estimate"], alone.to_frame()["estimate"]
    )
    row = json.loads(json.dumps(result.to_dict()))["table"][4]
    assert row["settings"] == {"n": 64, "shift": 0.5} and row["truth"] == 0.5
    assert result.summary().splitlines()[-1].split()[:4] == ["64", "2", "value", "2"]


def test_a_number_whose_value_is_needed_and_objects_by_name():
    def trial(key, span, law, k):
        return {f"k is {k}": law(key, (len(np.arange(span)),)).size * k}

    laws = {"normal": jax.random.normal, "flat": jax.random.uniform}
    grid = [{"span": [1.5, 2.5], "law": laws, "k": 1}, {"span": 4.0, "law": laws, "k": [2]}]
    table = js.study(trial, 2, key=KEY, grid=grid).table()
    assert table["mean"].tolist() == [2, 2, 3, 3, 8, 8]
    assert table.index[-1] == (4.0, "flat", 2, "k is 2", "value")


def test_one_checkpoint_holds_the_grid_and_refuses_another(tmp_path):
    file = tmp_path / "work.npz"
    js.study(sample_mean, 24, key=KEY, grid=GRID, checkpoint=file)
    resumed = js.study(sample_mean, 48, key=KEY, grid=GRID, checkpoint=file)
    assert resumed.table().equals(js.study(sample_mean, 48, key=KEY, grid=GRID).table())
    with pytest.raises(ValueError, match="other estimators, parameters or settings"):
        js.study(sample_mean, 48, key=KEY, grid=GRID | {"shift": [0, 0.5, 3]}, checkpoint=file)
    js.save(tmp_path / "result", resumed)
    assert js.load(tmp_path / "result").table().equals(resumed.table())


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ([1, 2], "must be a dict"),
        ({"n": [], "shift": 0}, "'n' has no values"),
        ({"n": [4, 4], "shift": 0}, "twice"),
        ({"n": 4, "shift": [js.Gaussian()]}, "a dict by name"),
        ({"n": 4, "shft": 0}, r"trial\(key, n, shft\)"),
        ([{"n": 4, "shift": 0}, {"n": 8}], "Every dict"),
        ({"n": range(1000), "shift": range(1000)}, "limit is 10,000"),
        ({"n": [1.5, 2], "shift": [0, 1]}, "1.5"),
    ],
)
def test_a_wrong_grid_is_refused(grid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        js.study(sample_mean, 4, key=KEY, grid=grid)


def test_coverage_along_a_setting_follows_the_normal_law(fits):
    (ax,) = fits.select(shift=3.0).plot(kind="coverage").axes
    scales, coverage = ax.lines[0].get_xydata().T
    np.testing.assert_allclose(coverage, 2 * stats.norm.cdf(1.96 / scales) - 1, atol=0.07)
    (ax,) = fits.plot(kind="rmse", along="scale").axes
    assert [x.get_text()[:9] for x in ax.figure.legends[0].texts] == ["shift = 1", "shift = 3"]
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), scales / 2, 0.1)
    with pytest.raises(ValueError, match="`along` must name one of the settings"):
        fits.plot(kind="bias")
    with pytest.raises(ValueError, match=r"scale takes \[0.5, 1, 2\]"):
        fits.select(scale=3)


def test_the_slope_of_a_qq_plot_is_the_true_error_over_the_stated_one(fits):
    axes = fits.select(shift=1, scale=[1, 2]).plot(kind="qq").axes
    slopes = [np.polyfit(*ax.lines[0].get_data(), 1)[0] for ax in axes]
    assert slopes == approx([1, 2], 0.1)
    with pytest.raises(ValueError, match="needs fits"):
        js.study(jax.random.normal, 48, key=KEY).plot(kind="qq")


@pytest.mark.parametrize("count", [14, 130])
def test_every_parameter_is_drawn(count):
    figure = js.study(lambda key: jax.random.normal(key, (count,)), 8, key=KEY).plot()
    texts = [x.get_text() for ax in figure.axes for x in (ax.title, *ax.get_yticklabels())]
    assert {f"value[{i}]" for i in range(count)} <= {text.strip() for text in texts}


def test_latex_has_the_tables_figures_and_keeps_text_as_text(fits):
    part = fits.select(scale=[1, 2], shift=3)
    lines = part.to_latex(["bias", "failures"], digits=2, names={"mu": r"$\mu$"}).splitlines()
    bias = part.table()["bias"].tolist()
    assert lines[0] == r"\begin{tabular}{lllrr}" and r"\multicolumn{2}{c}{$\mu$}" in lines[2]
    assert lines[6:8] == [
        rf"3 & 1 & 50\% \& \$x\_1\$ & ${round(bias[0], 2) + 0:.2f}$ & 0 \\",
        rf" & 2 & 50\% \& \$x\_1\$ & ${round(bias[1], 2) + 0:.2f}$ & 0 \\",
    ]
    plain = js.study(jax.random.normal, 48, key=KEY).to_latex(caption="A", label="tab:a")
    assert r"parameter & mean & s.d. \\" in plain and "\\caption{A}\n\\label{tab:a}" in plain


def test_a_table_too_wide_for_the_page_gives_each_parameter_a_row(tmp_path, capsys):
    def run():
        options = {"grid": {"size": [1.0, 2.0]}, "truth": 0.0, "checkpoint": tmp_path / "work.npz"}
        return js.study(
            lambda key, size: size * jax.random.normal(key, (4,)), 200, key=KEY, **options
        )

    result, columns = run(), ["bias", "sd", "rmse"]
    assert "multicolumn" not in result.to_latex(columns)
    assert result.to_latex(columns, parameters=["value[0]", "value[3]"]).count("multicolumn") == 2
    with pytest.raises(ValueError, match="`parameters` must be one of"):
        result.to_latex(parameters="kappa")
    assert "Resumed" not in capsys.readouterr().err
    run()
    assert "Resumed with 200 paths" in capsys.readouterr().err
