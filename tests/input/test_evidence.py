"""What is decided from the data and not from a name: clocks, interleaved series and codes."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsde as js

N = 300


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def quietly(source, **options):
    with warnings.catch_warnings(action="error"):
        return js.read(source, **options)


def warnings_of(source, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        js.read(source, **options)
    return [str(each.message) for each in caught]


def as_file(table):
    return io.StringIO(table.to_csv(index=False))


# Clocks


def test_a_file_of_two_angles_has_no_time(rng):
    angles = np.round([-70, 140] + 9 * rng.normal(size=(200, 2)), 4)
    text = '@ title "Angles"\n@ xaxis  label "Phi"\n@ yaxis  label "Psi"\n@TYPE xy\n'
    text += "".join(f"{phi}  {psi}  ALA-2\n" for phi, psi in angles)
    for options in {}, {"column": "column 2"}:
        with pytest.raises(ValueError, match=r"'Phi' goes down as often as up.*dt=1"):
            js.read(io.StringIO(text), **options)
    path = js.read(io.StringIO(text), column=["Phi", "column 2"], dt=1)
    assert path.y.tolist() == angles.tolist()


@pytest.mark.parametrize("name", ["t", "time", "Frame", "epoch", "the index"])
@pytest.mark.parametrize("kind", ["noise", "rounded", "wandering", "cycle", "cause of the values"])
def test_a_quantity_with_the_name_of_a_clock_is_none(rng, name, kind):
    walks = rng.normal(size=(2, N)).cumsum(1)
    column = {
        "noise": rng.normal(size=N),
        "rounded": rng.integers(15, 25, N),
        "wandering": walks[0],
        "cycle": np.sin(np.arange(N) / 5),
        "cause of the values": walks[1] + rng.normal(size=N),
    }[kind]
    table = pd.DataFrame({name: column, "x": walks[1]})
    table = table.set_index(name) if name == "the index" else table
    with pytest.raises(ValueError, match=rf"'{name}' goes down as often as up.*dt=1"):
        js.read(table, column="x")
    with pytest.warns(js.EstimationWarning, match=f"no clock.*time='{name}'"):
        assert js.read(table, column="x", dt=1).y.tolist() == walks[1].tolist()
    with pytest.raises(ValueError, match="no clock"):
        js.read_many(table.assign(id=np.arange(N) // 100), by="id", column="x")


@pytest.mark.parametrize("order", ["shuffled", "by value", "by text", "late arrivals", "in parts"])
@pytest.mark.parametrize("even", [True, False])
def test_a_clock_whose_rows_are_out_of_order_is_still_one(rng, order, even):
    t = np.arange(N) / 2 if even else np.sort(rng.uniform(0, 150, N))
    x = rng.normal(size=N) if even else rng.normal(size=N).cumsum()
    keys = {
        "shuffled": rng.random(N),
        "by value": x,
        "by text": t.astype(str),
        "late arrivals": np.arange(N) + 3 * rng.random(N),
        "in parts": np.arange(N) - 1000 * (np.arange(N) // 50),
    }
    table = pd.DataFrame({"t": t, "x": x}).iloc[np.argsort(keys[order])]
    assert quietly(table).y.tolist() == x.tolist()


def test_a_date_that_never_changes_gives_way_to_a_clock():
    text = "saved,t,x\n2024-01-02,0,1\n2024-01-02,0.5,2\n2024-01-02,2,3\n"
    assert quietly(io.StringIO(text)).t.tolist() == [0, 0.5, 2]
    visits = "id,born,seen,x\na,1950-01-01,2020-01-01,1\na,1950-01-01,2020-01-04,2\n"
    visits += "b,1960-01-01,2020-01-01,3\nb,1960-01-01,2020-01-03,4\n"
    assert js.read_many(io.StringIO(visits), by="id", unit="day")["a"].t.tolist() == [0, 3]


# Interleaved series


def star(rng, labels=("g", "r"), times=None, shares=None, in_turn=False):
    t = np.sort(rng.uniform(0, 400, N)) if times is None else times
    which = np.arange(N) % len(labels) if in_turn else rng.choice(len(labels), N, p=shares)
    mag = 17 + 0.3 * np.sin(t) + 0.4 * (which % 2) + 0.02 * rng.normal(size=N)
    return pd.DataFrame({"mjd": 58000 + t, "mag": mag, "band": np.array(labels)[which]})


@pytest.mark.parametrize("name", ["band", "k", "flag", "source", "Farbe", "波段", "session"])
@pytest.mark.parametrize("even", [False, True])
def test_two_bands_are_refused_whatever_their_column_is_called(rng, name, even):
    table = star(rng, times=np.arange(N) * 0.7 if even else None, in_turn=even)
    table = table.rename(columns={"band": name})
    for source in table, as_file(table):
        with pytest.raises(ValueError, match=rf"2 series, told apart by '{name}'.*read_many"):
            js.read(source, time="mjd", column="mag")
    assert js.read_many(table)["g"].y.tolist() == table.mag[table[name] == "g"].tolist()
    assert len(quietly(table, column="mag", by=False).y) == N


@pytest.mark.parametrize("labels", [(1, 2), (0, 1), tuple("ugrizy")])
def test_labels_may_be_numbers_or_many(rng, labels):
    with pytest.raises(ValueError, match=f"{len(labels)} series"):
        js.read(star(rng, labels).rename(columns={"band": "k"}), column="mag")


def test_series_of_one_level_are_told_apart_by_their_own_courses(rng):
    phase, which = np.sort(rng.uniform(0, N / 8, N)), rng.integers(0, 2, N)
    x = np.where(which, np.sin(phase), np.cos(phase)) + 0.1 * rng.normal(size=N)
    table = pd.DataFrame({"t": phase, "x": x, "k": np.array(["a", "b"])[which]})
    for ties in None, "keep":
        with pytest.raises(ValueError, match="2 series"):
            js.read(table, ties=ties)


def test_a_label_that_may_only_describe_the_rows_gets_a_warning(rng):
    rare = star(rng, shares=[0.93, 0.07], times=np.sort(rng.uniform(0, 100, N)))
    switch = star(rng, (False, True), np.arange(N) * 0.7)
    weather = star(rng, ("rain", "sun"), np.arange(N) * 0.7)
    with pytest.raises(ValueError, match="told apart by 'band'"):
        js.read(weather, column="mag")
    for table in rare, switch, weather, star(rng, (0.55, 0.65)):
        (text,) = warnings_of(table.rename(columns={"band": "k"}), column="mag")
        assert "values leap where 'k' changes" in text and "by='k'" in text
    stars = pd.concat([star(rng).assign(id=name) for name in "ab"])
    with pytest.warns(js.EstimationWarning, match=r"by=\['id', 'band'\]"):
        js.read_many(stars, by="id", column="mag")


def test_labels_that_follow_from_the_values_or_the_calendar_name_no_series(rng):
    days = pd.date_range("2020-01-01", periods=N)
    walk, noise, sign = rng.normal(size=N).cumsum(), rng.normal(size=N), rng.choice([-1, 1], N)
    wild = rng.random(N) < 0.15
    for x, label in [
        (walk, np.where(np.diff(walk, prepend=0) > 0, "up", "down")),
        (noise, np.where(noise > 0.3, "high", "low")),
        (walk + 4 * (days.day_of_week > 4), np.where(days.day_of_week > 4, "frei", "Arbeit")),
        (walk + 30 * wild * sign, np.where(wild, "bad", "good")),
    ]:
        table = pd.DataFrame({"date": days, "x": x, "k": label})
        assert len(quietly(table, unit="day").y) == N
    seasons = np.resize(["winter", "spring", "summer", "autumn"], N)
    table = pd.DataFrame({"t": np.arange(N), "x": walk + np.resize([0, 5, 9, 2], N), "k": seasons})
    assert len(quietly(table).y) == N
    bounce = pd.DataFrame({"t": np.arange(N), "price": walk + sign, "side": sign})
    assert len(quietly(bounce).y) == N


@given(seed=st.integers(0, 10**6), memory=st.sampled_from([0, 0.7, 1]), count=st.integers(2, 6))
def test_a_label_that_is_drawn_at_random_is_passed_over(seed, memory, count):
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)
    x = lfilter([1], [1, -memory], rng.standard_t(4, N))
    labels = rng.choice(list("abcdef")[:count], N)
    table = pd.DataFrame({"t": np.sort(rng.random(N)), "x": x, "k": labels})
    assert quietly(table).y.tolist() == x.tolist()


# Codes


def test_a_buoy_writes_99_for_no_value_below_a_row_of_units(rng):
    height = np.round(1.5 + np.cumsum(0.02 * rng.normal(size=600)), 2)
    text = "#YY  MM DD hh mm WSPD  WVHT\n#yr  mo dy hr mn  m/s     m\n" + "".join(
        f"{when:%Y %m %d %H %M} {5 + rng.random():4.1f} {height[i] if i % 6 == 1 else 99:5.2f}\n"
        for i, when in enumerate(pd.date_range("2021-03-01", periods=600, freq="10min"))
    )
    with pytest.warns(js.EstimationWarning, match=r"99 in 500 rows.*missing=99 \(--missing 99\)"):
        js.read(io.StringIO(text), column="WVHT", unit="hour")
    path = quietly(io.StringIO(text), column="WVHT", unit="hour", missing=99)
    assert (path.origin.name, path.y.tolist()) == ("WVHT", height[1::6].tolist())


@pytest.mark.parametrize("code", [99, 9999.9, 999, -9, -1, 0, 32767, -1e30, 9.96921e36, 6999])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_any_number_that_recurs_far_from_the_others_is_warned_of(rng, code, share):
    x = np.round(20 + 0.2 * rng.normal(size=N).cumsum(), 2)
    x[rng.permutation(N)[: int(share * N)]] = code
    (text,) = warnings_of(table := pd.DataFrame({"x": x}), dt=1)
    assert f"give missing={code!r} (" in text
    assert quietly(table, dt=1, missing=code).y.tolist() == x[x != code].tolist()


def test_codes_among_the_values_in_pairs_or_in_a_covariate(rng):
    x, u = np.round(10 * np.sin(np.arange(N) / 40), 2), rng.uniform(0, 360, N).round()
    x[[50, 70, 180]], u[[5, 9]], u[20] = 0, 999, 9999
    first, second = warnings_of(pd.DataFrame({"x": x, "u": u}), column="x", covariates="u", dt=1)
    assert "missing=0 " in first and "missing=[9999, 999] " in second


def test_values_that_recur_for_a_reason_are_no_codes(rng):
    for x in [
        np.minimum(np.round(90 + 8 * rng.normal(size=N)), 99),  # a gauge at its limit
        np.round(rng.exponential(5, N), 1) * (rng.random(N) < 0.3),  # rain
        rng.poisson(2, N),
        np.round(99 + rng.normal(size=N).cumsum()),
        np.r_[np.ones(100), 3 + 0.01 * rng.normal(size=200).cumsum()],  # a peg that ends
        rng.choice([0, 5], N),
    ]:
        quietly(pd.DataFrame({"x": x}), dt=1)


def test_a_clock_may_pass_through_a_code():
    table = pd.DataFrame({"t": [97, 98, 99, 100, -1, 102], "x": [1, 99, 2, 3, 4, 5]})
    assert quietly(table, missing=[99, -1]).t.tolist() == [97, 99, 100, 102]
    assert quietly(pd.DataFrame({"t": range(4), "x": [1, 0, 2, 3]}), missing=0).t[0] == 0
