"""The public interface may grow, but what `interface.txt` records must stay.

`python tests/test_interface.py` adds what is new to the record.
"""

import dataclasses
import inspect
from enum import Enum
from pathlib import Path

import jaxsde as js
from jaxsde._cli.main import build_parser

RECORD = Path(__file__).with_name("interface.txt")
# Undocumented fields that results carry for the library's own use.
INTERNAL = {"layout", "checksum", "peak", "outcomes", "truths"}
# And what one folder asks of another.
INTERNAL |= {"entries", "excludes", "check_data", "remembered", "on_grid_of"}
INTERNAL |= {"traits", "terms_of", "counted_terms", "is_outlying", "expected_moments"}
INTERNAL |= {"normalised_on", "check_problem", "admits_rows", "tuning_constants"}
INTERNAL |= {"standard_errors", "limits", "under", "nominal_size"}
INTERNAL |= {"tree_flatten_with_keys", "tree_unflatten"}


def arguments(name, function):
    """A line for each argument; and one for those that are required, so that none is added."""
    parameters = inspect.signature(function).parameters.values()
    parameters = [each for each in parameters if each.name != "self"]
    parameters = [each for each in parameters if each.kind is not each.VAR_KEYWORD]
    required = [each.name for each in parameters if each.default is each.empty]
    yield f"{name}({', '.join(required)})"
    for position, each in enumerate(parameters):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {position}"
        default = getattr(each.default, "__name__", None) or repr(each.default)
        yield f"{name}: {each.name}{'' if each.name in required else f'={default}'}, {place}"


def members(name, kind):
    if issubclass(kind, Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
    elif kind is not js.Step and "def __init__" in inspect.getsource(kind):
        yield from arguments(name, kind.__init__)
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxsde")]
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for member in dict.fromkeys([*fields, *(member for base in own for member in vars(base))]):
        if not member.startswith("_") and member not in INTERNAL:
            value = getattr(kind, member, None)
            yield from (
                arguments(f"{name}.{member}", value)
                if inspect.isfunction(value)
                else [f"{name}.{member}"]
            )


def flags():
    (commands,) = build_parser()._subparsers._group_actions
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"jaxsde {command} {flag}: nargs={action.nargs}, default={action.default!r}"
                yield from (f"jaxsde {command} {flag} {choice}" for choice in action.choices or ())


def interface():
    for name in js.__all__:
        value = getattr(js, name)
        if inspect.isclass(value):
            yield from (name, *members(name, value))
        elif callable(value):
            yield from arguments(name, value)
    for kind in js.Holder, js.DensityPower:
        yield from arguments(kind.__name__, kind.__init__)
    for name in js.models.__all__:
        yield f"models.{name}(): {', '.join(getattr(js.models, name)().names)}"
    yield from flags()


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


def test_nothing_recorded_is_gone_or_changed():
    assert sorted(recorded() - set(interface())) == []


def test_everything_public_is_recorded():
    assert sorted(set(interface()) - recorded()) == []
    assert {name for name in vars(js) if not name.startswith("_")} <= set(js.__all__)


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | set(interface()))) + "\n", "utf-8")
