"""Whenever a refusal advises an option, that option works, from Python and from the shell.

Each case is refused. Every piece of advice in the message is then followed, as are those of any
refusal that comes next, and each must end in a path. A last test finds the messages that give
advice in the source, so that a new one needs a case here.
"""

import argparse
import ast
import pathlib
import re
import shlex
import traceback

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsde as js
from jaxsde._cli.reading import add_reading_flags, options_from_flags
from jaxsde._cli.series import add_series_flags

SOURCE = pathlib.Path(js.__file__).parent / "_input"
VALUE = r"""(?:'[^']*'|"[^"]*"|\[[^\]]*\]|[\w.+-]+)"""
HINT = rf"(\w+)=({VALUE}) \((--(?:'[^']*'|[^')])*)\)"

DAYS = "date,x\n2024-01-02,1\n2024-01-03,2\n2024-01-05,4\n2024-01-08,3\n"
STEPS = "t,x\n0,1\n1,2\n2,4\n3,3\n"
TWICE = "t,id,run,x\n" + "".join(
    f"{t},{a},{b},{t + 50 * b}\n" for t in range(4) for a in "uv" for b in (1, 2)
)
ANGLES = "t,x\n" + "".join(f"{np.sin(i):.5f},{i + i % 3 * 2}\n" for i in range(40))
HOURLY = "date,hour,x\n" + "".join(f"2024-01-02,{h},{i}\n" for i, h in enumerate([1, 2, 2, 3]))


def autumn(start, zone):
    hours = pd.date_range(start, periods=12, freq="30min", tz=zone)
    return "time,x\n" + "".join(f"{hour:%Y-%m-%d %H:%M},{i}\n" for i, hour in enumerate(hours))


CASES = {
    "dates without a scale": (DAYS, {}),
    "no time": ("x\n1\n2\n", {}),
    "a time with another name": ("depth,x\n0,1\n1,3\n3,2\n", {"column": "x"}),
    "no time and two columns": ("a,b\n5,1\n3,2\n4,7\n", {}),
    "no clock": (ANGLES, {}),
    "no clock, beside the values": (ANGLES, {"column": "x"}),
    "two columns of one name": ("t,a,a\n0,1,2\n1,3,4\n", {}),
    "a name that fits two": ("t,a,a\n0,1,2\n1,3,4\n", {"column": "a"}),
    "ties": (STEPS + "3,5\n", {}),
    "tied hours": (HOURLY, {"unit": "hour"}),
    "tied returns": (STEPS + "3,5\n", {"increments": True}),
    "series": ("t,id,x\n0,a,1\n0,b,7\n1,a,2\n1,b,8\n", {}),
    "series by numbers": (
        "t,k,x\n" + "".join(f"{i // 2},{i % 2},{i % 2 * 90 + i}.5\n" for i in range(8)),
        {},
    ),
    "series within series": (TWICE, {"by": "id", "column": "x"}),
    "a word": (STEPS + "4,closed\n5,shut\n6,-1\n", {"missing": -1}),
    "a word like a flag": (STEPS + "4,-inf\n", {}),
    "a word for a time": (STEPS.replace("2,4", "two,4"), {}),
    "no time in a row": (STEPS + ",5\n9,9\n", {}),
    "a mark in doubt": ("t;x\n0;1.234\n1;987\n", {}),
    "the wrong mark": ("t;x\n0;1,5\n1;2,25\n", {"decimal": "."}),
    "day or month": ("date,x\n01/02/2024,1\n01/03/2024,2\n", {"dt": 1}),
    "the wrong order": ("date,x\n01/13/2024,1\n01/14/2024,2\n", {"dt": 1, "dates": "dmy"}),
    "the wrong format": (DAYS, {"dt": 1, "dates": "%d%b%Y"}),
    "a rare format": ("date,x\n2024_01_02 09h30,1\n2024_01_02 10h30,2\n", {"unit": "hour"}),
    "no such day": (DAYS + "2024-02-30,5\n", {"unit": "day"}),
    "foreign months": ("date,x\n2 janv. 2024,1\n3 janv. 2024,2\n", {"unit": "day"}),
    "times of day alone": ("time,x\n23:58,1\n23:59,2\n00:00,3\n", {"unit": "min"}),
    "clocks go back in Europe": (autumn("2024-10-27", "Europe/Paris"), {"unit": "hour"}),
    "clocks go back in America": (autumn("2024-11-03", "America/Chicago"), {"unit": "hour"}),
    "the wrong separator": ("t;x\n0;1,5\n1;2\n2;2,5\n", {"sep": ","}),
    "names with blanks": ("run time wave height\n0 1.5\n1 2.5\n2 2\n", {}),
    "the wrong encoding": (STEPS.replace("x", "Höhe").encode("cp1252"), {"encoding": "utf-8"}),
    "no logarithm": (DAYS.replace(",2\n", ",0\n"), {"dt": 1, "log": True}),
    "no logarithm of a code": (STEPS + "4,-999\n", {"log": True}),
    "a negative error": ("t,x,s\n0,1,1\n1,2,-9\n2,3,1\n", {"error_column": "s"}),
    "a range without times": ("depth,x\n0,1\n1,3\n3,2\n", {"column": "x", "dt": 1, "start": 1}),
    "hours without dates": (STEPS, {"hours": "09:00-10:00"}),
    "hours misspelled": (autumn("2024-01-02 09:00", "UTC"), {"dt": 1, "hours": "9 to 5"}),
    "a gap that leaves nothing": (STEPS, {"gap": 0.5}),
    "two scales": (STEPS, {"dt": 1, "time_scale": 2}),
    "a scale for dates": (DAYS, {"time_scale": 2}),
    "increments with ties": (STEPS, {"increments": True, "ties": "keep"}),
    "a covariate of two columns": (STEPS, {"covariates": "t,a,b\n0,1,2\n1,3,4\n"}),
    "a covariate with ties": (STEPS, {"covariates": STEPS + "3,5\n", "ties": "keep"}),
    "a covariate of two series": (STEPS, {"covariates": "t,id,u\n0,a,1\n0,b,7\n1,a,2\n1,b,8\n"}),
}


def advice_in(message, options):
    """Each set of options that a message offers, as changes to those given."""
    for match in re.finditer(rf"{HINT}(?: with {HINT})?", message):
        parts = [match.groups()[:3], match.groups()[3:]]
        changes = {name: ast.literal_eval(value) for name, value, _ in parts if name}
        check_flags_agree(changes, " ".join(flags for *_, flags in parts if flags))
        yield changes
    for name in re.findall(r"Leave out `(\w+)`", message):
        yield {name: None}
    if position := re.search(r"as in '(column \d+)'", message):
        yield {"column": position[1]}
    if source := re.search(r"with its file, as in '(.*)'", message):
        yield {"covariates": source[1]}
    if "js.read_many (--many)" in message:
        yield {"by": True}


def check_flags_agree(changes, flags):
    parser = argparse.ArgumentParser(exit_on_error=False)
    add_reading_flags(parser)
    add_series_flags(parser, each=True)
    parsed = parser.parse_args(["file", *shlex.split(flags)])
    found = options_from_flags(parsed) | {"by": False if parsed.no_by else parsed.by}
    for name, value in changes.items():
        assert list(map(str, np.ravel(found[name]))) == list(map(str, np.ravel(value)))


def follow(file, options, seen=(), sites=None):
    """Fail unless all the advice ends in a path. Only the first refusal may give none."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        return (js.read_many if given.get("by") else js.read)(file, **given)
    except ValueError as error:
        message, cause = str(error), error
        while sites is not None and cause:
            last = traceback.extract_tb(cause.__traceback__)[-1]
            sites.add((pathlib.Path(last.filename).name, last.lineno))
            cause = cause.__context__
    assert message not in seen, f"{options} did not help: {message}"
    offered = list(advice_in(message, options))
    assert offered or not seen, f"{options} led to a dead end: {message}"
    for changes in offered:
        follow(file, options | changes, (*seen, message), sites)
    return offered


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """A function that follows the advice of a case once, and gives the lines that refused it."""
    folder, done = tmp_path_factory.mktemp("advice"), {}

    def follow_case(name):
        if name not in done:
            (content, options), sites = CASES[name], set()
            (file := folder / "data.txt").write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
            if "covariates" in options:
                (other := folder / "other.csv").write_text(options["covariates"])
                options = options | {"covariates": str(other)}
            offered = follow(file, options, (), sites)
            assert isinstance(offered, list) and offered, "it was read, or got no advice"
            done[name] = sites
        return done[name]

    return follow_case


@pytest.mark.parametrize("name", CASES)
def test_the_advice_works(followed, name):
    assert followed(name)


def test_the_advice_that_changes_the_call_works():
    table = pd.DataFrame({"t": [0, 1, 0, 1], "id": list("aabb"), "x": [1.0, 2, 3, 4]})
    with pytest.raises(ValueError, match=r"js\.read_many\(by='id'\)"):
        js.read(table, by="id")
    assert list(js.read_many(table, by="id")) == ["a", "b"]
    one = table[:2].set_index("t").x
    with pytest.raises(ValueError, match=r"Name them, as in covariates=\{'x'"):
        js.read(one, covariates=[one, one])
    assert set(js.read(one, covariates={"x": one, "u": one}).covariates) == {"x", "u"}


def advising_lines():
    """Each `raise` whose message names a cure, itself or through the variables and functions."""
    trees = {file.name: ast.parse(file.read_text("utf-8")) for file in SOURCE.glob("*.py")}
    functions = [
        (file, node)
        for file, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    ]
    advising = {"hint"}

    def advises(node, function):
        names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        earlier = [
            each
            for each in ast.walk(function)
            if isinstance(each, ast.Assign | ast.AugAssign) and each.lineno < node.lineno
            if re.match(r"\w+", ast.unparse(each).lstrip("("))[0] in names
        ]
        own = names & advising or "Leave out `" in ast.unparse(node)
        return own or any(advises(each, function) for each in earlier)

    makers = [node for _, node in functions if ast.unparse(node.returns) in ("str", "ValueError")]
    for _ in range(3):
        for function in makers:
            returns = (each for each in ast.walk(function) if isinstance(each, ast.Return))
            advising |= {function.name for each in returns if advises(each, function)}
    return {
        (file, node.lineno)
        for file, function in functions
        for node in ast.walk(function)
        if isinstance(node, ast.Raise) and advises(node, function)
    }


def test_every_refusal_that_advises_has_a_case(followed):
    lines = advising_lines()
    assert len(lines) > 20
    assert sorted(lines - set().union(*map(followed, CASES))) == []


CELLS = ["", "?", "n.v.", "-999", "0", "-3", "inf", "2024-13-45", "2024-01-03", "1", "5 kg"]


@settings(max_examples=100)
@given(
    dated=st.booleans(),
    sep=st.sampled_from(",;\t"),
    place=st.tuples(st.integers(2, 9), st.integers(0, 2)),
    cell=st.sampled_from(CELLS),
    options=st.fixed_dictionaries({}, optional={"log": st.just(True), "missing": st.just("x")}),
)
def test_the_advice_on_any_damaged_cell_works(tmp_path_factory, dated, sep, place, cell, options):
    rows = [[f"2024-01-{i + 1:02}" if dated else str(i), f"{5 + i % 3}.5", "7"] for i in range(12)]
    rows[place[0]][place[1]] = cell
    file = tmp_path_factory.getbasetemp() / "damaged.csv"
    file.write_text("\n".join(map(sep.join, [["time", "a", "b"], *rows])))
    follow(file, options)
