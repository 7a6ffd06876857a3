"""`Path.between`."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsde as js

PATH = js.Path(np.arange(11) * 0.1, np.arange(11.0) ** 2, covariates={"x": -np.arange(11.0)})
DAYS = pd.date_range("2019-12-25", periods=80)


@pytest.fixture(scope="module")
def dated():
    return js.read(pd.Series(np.arange(80.0) ** 2, DAYS, name="y"), dt=1)


def test_both_ends_are_kept_though_rounding_moved_them():
    part = PATH.between(0.3, 0.7)
    assert part.y.tolist() == [9, 16, 25, 36, 49] and part.dy.tolist() == [7, 9, 11, 13]
    assert part.covariates["x"].tolist() == [-3, -4, -5, -6, -7]
    assert (PATH.between(end=0.25).n, PATH.between(0.25).n, PATH.between().n) == (2, 7, 10)


def test_a_traced_limit_masks_the_same_increments():
    part = jax.jit(lambda path, start: path.between(start, 0.7))(PATH, 0.3)
    assert np.asarray(part.dy)[np.asarray(part.mask)].tolist() == [7, 9, 11, 13]


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        (None, "2019", "2019-12-25", "2019-12-31"),
        ("2020-02", "2020-02", "2020-02-01", "2020-02-29"),
        ("2020-01-03 12:00", datetime.date(2020, 1, 9), "2020-01-04", "2020-01-09"),
        (pd.Timestamp("2020-03-01"), None, "2020-03-01", "2020-03-13"),
    ],
)
def test_a_year_month_or_day_counts_in_full(dated, start, end, first, last):
    part, rows = dated.between(start, end), [DAYS.get_loc(x) for x in (first, last)]
    assert part.y.tolist() == [row**2 for row in range(rows[0], rows[1] + 1)]
    assert np.array_equal(part.origin.stamps, DAYS[rows[0] : rows[1] + 1])


def test_refusals_say_what_the_path_has(dated):
    with pytest.raises(ValueError, match=r"No increment.*dates from '2019-12-25'.*date as text"):
        dated.between(2020)
    with pytest.raises(ValueError, match="`end` must be a time, or a date with the year first"):
        dated.between(end="03/01/2020")
    with pytest.raises(ValueError, match="`start` is a date, but the path has none"):
        PATH.between("2020")
    with pytest.raises(ValueError, match="No increment"):
        PATH.between(0.7, 0.3)
