import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import one_of, ou_path

import jaxsde as js
from jaxsde._model.layout import as_params
from jaxsde._reports.warning import collected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0], [1.0]), "at least 2 times"),
        (([0, 1, 2], [1.0, 2.0]), r"`y` must have shape \(3,\)"),
        (([0, 1, 1], [1.0, 2.0, 3.0]), "must increase, but at row 2"),
        (([0, 1, 2], [1.0, np.nan, 3.0]), "`y` is not finite in 1 of 3 rows, first at row 1"),
        (([0, 1], ["a", "b"]), "`y` must be an array of numbers"),
        (([0, 1], [1.0, 2.0], {"x": [1.0]}), r"covariates\['x'\]` must have 2 rows"),
        (([0, 1], [1.0, 2.0], None, [True, True]), "`valid` must be 1 booleans"),
        ((np.array(["2020-01-01", "2020-01-02"], "M8[D]"), [1.0, 2.0]), "holds dates"),
    ],
)
def test_bad_data_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        js.Path(*arguments)


def test_epoch_times_and_large_levels_survive_float32():
    t, y = 1.7e9 + np.arange(4) / 8, 1e9 + np.array([0.0, 0.25, 0.125, 0.5])
    with jax.enable_x64(False):
        path = js.Path(t, y)
    assert path.dt.dtype == np.float32
    assert path.dt.tolist() == [0.125] * 3
    assert path.dy.tolist() == [0.25, -0.125, 0.375]


def test_overflow_in_float32_shows_the_line_to_add():
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        js.Path([0, 1], [0.0, 1e60])


def test_replace_renews_the_increments_and_carries_gradients():
    path = js.Path([0, 1, 3], [0.0, 1.0, 4.0])
    assert path.replace(y=[1.0, 1.0, 0.0]).dy.tolist() == [0, -1]
    assert jax.grad(lambda y: path.replace(y=y).dy[1])(path.y).tolist() == [0, -1, 1]
    with pytest.raises(TypeError, match="'dy'"):
        path.replace(dy=path.dy)


def test_a_batch_is_what_vmap_makes_and_is_refused_where_one_path_is_wanted():
    batch = jax.vmap(lambda y: js.Path([0, 1, 2], y))(jnp.arange(6.0).reshape(2, 3) ** 2)
    assert one_of(batch, 1).dy.tolist() == [7, 9]
    with pytest.raises(ValueError, match="batched"):
        js.add_noise(batch, 0.1, key=jax.random.key(0))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (js.SDE(lambda t, y, p: jnp.ones(3), lambda t, y, p: 1.0), "`drift` returned shape"),
        (js.SDE(None, lambda t, y, p: jnp.ones((2, 2))), "`diffusion` returned shape"),
        (js.SDE(None, lambda t, y, p: p["typo"]), "asks for 'typo'.*'s'"),
        (js.SDE(None, lambda t, y, p, x: 1.0, covariates=["vix"]), "needs the covariates 'vix'"),
    ],
)
def test_a_model_that_does_not_suit_the_data_says_why(model, message):
    with pytest.raises(ValueError, match=message):
        js.loglik(model, {"s": 1.0}, ou_path())


def test_bounds_are_checked_and_can_be_changed():
    with pytest.raises(ValueError, match="low < high"):
        js.SDE(None, lambda t, y, p: 1.0, {"s": (1, 1)})
    narrowed = js.models.ou().with_bounds({"mean": (0, 1)})
    assert narrowed.bounds == js.models.ou().bounds | {"mean": (0, 1)}
    assert narrowed.names == ("kappa", "mean", "sigma")
    with pytest.raises(ValueError, match="names 'theta'"):
        narrowed.with_bounds({"theta": (0, 1)})


def test_a_model_without_bounds_takes_any_traced_pytree():
    model, path = js.SDE(lambda t, y, p: p[0], lambda t, y, p: p[1]), js.Path([0, 1], [0.0, 3.0])
    assert jax.grad(lambda p: js.loglik(model, p, path))((1.0, 1.0)) == (2, 3)


def test_a_coefficient_may_print_and_an_eager_simulation_never_returns_nan(capsys):
    def diffusion(t, y, p):
        jax.debug.print("y = {}", y)
        return jnp.sqrt(y)

    with pytest.raises(ValueError, match=r"not finite from row 1, after the state -1.*`domain`"):
        js.simulate(js.SDE(None, diffusion), None, [0, 1], -1.0, key=jax.random.key(0))
    assert "y = -1" in capsys.readouterr().out


def test_a_path_and_the_parameters_are_copies():
    # JAX shares a buffer that is aligned to 64 bytes.
    def aligned(values):
        room = np.zeros(values.nbytes + 64, np.uint8)
        view = room[-room.ctypes.data % 64 :][: values.nbytes].view(values.dtype)
        view[:] = values
        return view

    t, y, x, valid = map(aligned, (*np.arange(192.0).reshape(3, 64), np.ones(63, bool)))
    model = js.SDE(None, lambda t, y, p: 1.0, {"s": (np.zeros(64), 999)})
    held = js.Path(t, y, {"x": x}, valid), as_params(model, {"s": y})
    before = jax.tree.map(np.array, held)
    for series in t, y, x, valid:
        series[:] = 0
    assert all(jax.tree.leaves(jax.tree.map(np.array_equal, held, before)))


GAP = np.ma.array([0.0, 1.0, -999.0, 3.0, 4.0], mask=[0, 0, 1, 0, 0])


@pytest.mark.parametrize(
    "given",
    [
        {"t": GAP},
        {"y": GAP},
        {"y": GAP.astype(int)},
        {"y": list(GAP)},
        {"y": np.array([0, 1, np.ma.masked, 3, 4], object)},
        {"y": list(np.ma.stack([GAP, np.ones(5)], 1))},
        {"y": [[1.0, value] for value in GAP]},
        {"covariates": {"x": GAP}},
        {"valid": np.ma.array([True] * 4, mask=[0, 1, 1, 0])},
        {"valid": [True, np.ma.masked, False, True]},
        {"y": np.ma.array(np.ones(5), mask=[0, 0, 1, 0, 0]), "valid": [True, False, True, True]},
    ],
)
def test_a_masked_entry_masks_its_increments(given):
    plain = {"t": np.arange(5), "y": np.ones(5)}
    for path in js.Path(**plain | given), js.Path(**plain).replace(**given):
        assert path.valid.tolist() == [True, False, False, True]
        assert not any((leaf == -999).any() for leaf in jax.tree.leaves(path))


def test_masked_entries_may_be_missing_coordinates_and_an_empty_mask_is_none():
    y = np.ma.stack([GAP, np.ones(5)], 1)
    masked, blank = (js.Path(np.arange(5), x, missing=True) for x in (y, y.filled(np.nan)))
    assert masked.valid is None
    np.testing.assert_equal(*(jax.device_get(jax.tree.leaves(x)) for x in (masked, blank)))
    assert js.Path(np.arange(5), np.ma.ones(5)).valid is None
    with pytest.raises(ValueError, match="masked"):
        js.batched(lambda y: js.Path(np.arange(5), y))(y.T)


HOURS = pd.date_range("2021-01-01", periods=3, freq="h")


@pytest.mark.parametrize(
    "dates",
    [
        HOURS.to_numpy(),
        HOURS,
        HOURS.tz_localize("Asia/Tokyo"),
        HOURS.to_pydatetime(),
        HOURS.date,
        HOURS.time,
        HOURS.to_period(),
        pd.Categorical(HOURS),
        HOURS - HOURS[0],
        (HOURS - HOURS[0]).to_numpy(),
        (HOURS - HOURS[0]).to_pytimedelta(),
        [0.5, np.timedelta64(1, "h"), np.timedelta64(2, "h")],
    ],
    ids=lambda dates: type(dates[1]).__name__,
)
def test_dates_are_refused_in_any_container(dates):
    boxes = dates, list(dates), tuple(dates), np.array(list(dates), object), pd.Series(list(dates))
    for box in *boxes, pd.DataFrame({"when": list(dates), "level": 1.0}):
        for given in {"t": box}, {"y": box}, {"covariates": {"x": box}}:
            with pytest.raises(ValueError, match="holds dates"):
                js.Path(**{"t": [0, 1, 2], "y": [0, 1, 0]} | given)


def test_dates_are_refused_in_polars():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"when": list(HOURS.to_pydatetime()), "level": [1.0, 2.0, 3.0]})
    for box in frame, frame["when"], frame["when"].dt.date(), frame["when"] - frame["when"][0]:
        with pytest.raises(ValueError, match="holds dates"):
            js.Path([0, 1, 2], box)


@pytest.mark.parametrize("large", ["t", "y", "x"])
@pytest.mark.parametrize("read", ["t", "y", "x"])
def test_float32_warns_of_a_rounded_series_only_if_the_model_reads_it(large, read):
    series = {name: np.arange(50) / 10 + (1.7e9 if name == large else 0) for name in "tyx"}
    model = js.SDE(
        lambda t, y, p, x: {"t": t, "y": y, **x}[read], lambda *_: 1.0, {"s": (0, 1)}, ["x"]
    )
    double = js.Path(series["t"], series["y"], {"x": series["x"]})
    with collected() as findings:
        model.check_data(double)
    assert not findings
    with jax.enable_x64(False), collected() as findings:
        model.check_data(js.Path(series["t"], series["y"], {"x": series["x"]}))
        model.check_data(arrived := pickle.loads(pickle.dumps(double)))
    np.testing.assert_allclose([arrived.dt, arrived.dy, arrived.dx["x"]], 0.1, rtol=1e-5)
    texts = list(map(str, findings))
    assert len(texts) == (2 if large == read else 0)
    assert all(re.search(f"float32, `.*{large}.*` is rounded.*x64", text) for text in texts)


@pytest.mark.parametrize("hidden", [False, True])
def test_rows_know_their_series_and_a_gap_starts_no_new_one(hidden):
    whole = js.Path([0, 1, 2, 3], [0.0, 1.0, 3.0, 2.0])
    paths = [whole.replace(valid=[True, False, True]), [whole, js.Path([3, 4], [2.0, 1.0])]]
    model = js.models.brownian().with_error() if hidden else js.models.brownian()
    rows = js.fit(model, paths).context.rows
    assert np.bincount(rows.series[rows.valid]).tolist() == [2, 3, 1]
