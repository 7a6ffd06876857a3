"""What a function computes, read from its program as a formula for people."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Literal, jaxprs_in_params

Monomial = tuple[tuple[str, float], ...]  # symbols with their powers

_UNKNOWN = "\0"  # the symbol for the result of an operation that has no formula
_MOST_EXPANDED = 64  # terms, in a product of two sums
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint"}
_COPIES = {"convert_element_type", "copy", "copy_p", "stop_gradient"}
# These only move entries about. The number is that of the operands whose entries they move.
_MOVES: dict[str, int | None] = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "rev"), 1),
    **dict.fromkeys(("gather", "dynamic_slice", "split", "unstack", "tile"), 1),
    **dict.fromkeys(("pad", "dynamic_update_slice"), 2),
    **dict.fromkeys(("concatenate", "stack"), None),
}
_FUNCTIONS = {"sin", "cos", "tan", "tanh", "sinh", "cosh", "atan", "log", "log1p", "expm1"}
_FUNCTIONS |= {"abs", "sign", "erf", "logistic", "min", "max"}


class Formula:
    """A sum of products of symbols. A function of a formula is one more symbol."""

    def __init__(self, terms: Iterable[tuple[Monomial, float]] = ()) -> None:
        self.terms: dict[Monomial, float] = {}
        for monomial, factor in terms:
            self.terms[monomial] = self.terms.get(monomial, 0.0) + factor
        self.terms = {monomial: factor for monomial, factor in self.terms.items() if factor}

    @classmethod
    def of(cls, value: Any) -> "Formula":
        """From a number, or from the name of a symbol."""
        if isinstance(value, Formula):
            return value
        return cls([(((value, 1),), 1.0) if isinstance(value, str) else ((), float(value))])

    @property
    def is_known(self) -> bool:
        return _UNKNOWN not in str(self)

    @property
    def number(self) -> float | None:
        """Its value, if it holds no symbol."""
        return None if self.terms.keys() - {()} else self.terms.get((), 0.0)

    def multiplied_by(self, symbol: str) -> "Formula":
        """The part that this symbol multiplies."""
        return Formula(
            (tuple(x for x in monomial if x[0] != symbol), factor)
            for monomial, factor in self.terms.items()
            if (symbol, 1) in monomial
        )

    def as_factor(self) -> str:
        """In brackets, if it is a sum."""
        return f"({self})" if len(self.terms) > 1 else str(self)

    def __add__(self, other: "Formula") -> "Formula":
        return Formula([*self.terms.items(), *other.terms.items()])

    def __mul__(self, other: "Formula") -> "Formula":
        sizes = len(self.terms), len(other.terms)
        if min(sizes) > 1 and math.prod(sizes) > _MOST_EXPANDED:
            return Formula.of(self.as_factor()) * Formula.of(other.as_factor())
        return Formula(
            (_joined(left, right), a * b)
            for left, a in self.terms.items()
            for right, b in other.terms.items()
        )

    def __pow__(self, power: "Formula") -> "Formula":
        exponent = power.number
        if len(self.terms) == 1 and exponent is not None:
            ((monomial, factor),) = self.terms.items()
            is_simple = factor > 0 and [x[1] for x in monomial] in ([], [1])
            if is_simple or exponent.is_integer():
                raised = tuple((symbol, own * exponent) for symbol, own in monomial)
                return Formula([(_joined(raised), factor**exponent)])
        if exponent is None:
            return Formula.of(f"({self})^({power})")
        return Formula([(_joined(((f"({self})", exponent),)), 1.0)])

    def __str__(self) -> str:
        text = ""
        for monomial, factor in sorted(self.terms.items(), key=lambda term: bool(term[0])):
            words = [name if power == 1 else f"{name}^{power:.4g}" for name, power in monomial]
            words = words if words and abs(factor) == 1 else [f"{abs(factor):.4g}", *words]
            sign = ("", "-", " + ", " - ")[(factor < 0) + 2 * bool(text)]
            text += sign + " ".join(words)
        return text or "0"


def called(name: str, value: Any) -> Any:
    """The same number, which a formula shows by this name."""
    return checkpoint_name(value, name)


def formulas(function: Callable[..., Any], *arguments: Any) -> Any:
    """Its results as arrays of `Formula`, given arrays of numbers or of the names of symbols."""
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(arguments)]
    leaves = [_each(Formula.of, x) if x.dtype.kind in "OU" else x for x in leaves]
    examples = [np.ones(x.shape) if x.dtype == object else x for x in leaves]
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(
        *jax.tree.unflatten(jax.tree.structure(arguments), examples)
    )
    results = [_each(Formula.of, x) for x in _evaluate(closed, leaves)]
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _joined(*monomials: Monomial) -> Monomial:
    powers: dict[str, float] = {}
    for symbol, power in (x for monomial in monomials for x in monomial):
        powers[symbol] = powers.get(symbol, 0) + power
    return tuple(sorted(x for x in powers.items() if x[1]))


def _each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _evaluate(closed: Any, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known.update(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))

    def read(atoms: Sequence[Any]) -> list[np.ndarray]:
        return [np.asarray(x.val if isinstance(x, Literal) else known[x]) for x in atoms]

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, _applied(step, read(step.invars)), strict=True))
    return read(jaxpr.outvars)


def _applied(step: Any, operands: list[np.ndarray]) -> list[Any]:
    name = step.primitive.name
    symbolic = [x.dtype == object for x in operands]
    if name in _CALLS:
        inner = step.params.get("jaxpr") or step.params.get("call_jaxpr")
        return _evaluate(inner or next(jaxprs_in_params(step.params)), operands)
    if name == "name" and not operands[0].ndim:
        return [_each(Formula.of, step.params["name"])]
    if not any(symbolic):
        return _run(step, operands)
    if name in _MOVES and not any(symbolic[len(operands[: _MOVES[name]]) :]):
        return _moved(step, operands, slice(_MOVES[name]))
    if name == "select_n" and not symbolic[0]:
        return _moved(step, operands, slice(1, None))
    found = _computed(step, *(_each(Formula.of, x) for x in operands))
    if found is None:
        return [np.full(x.aval.shape, Formula.of(_UNKNOWN)) for x in step.outvars]
    return [np.asarray(found, object)]


def _run(step: Any, operands: Sequence[np.ndarray]) -> list[np.ndarray]:
    if any(True for _ in jaxprs_in_params(step.params)) and step.primitive.name != "scatter":
        return [np.full(x.aval.shape, Formula.of(_UNKNOWN)) for x in step.outvars]
    operands = [
        np.asarray(x, atom.aval.dtype) for x, atom in zip(operands, step.invars, strict=True)
    ]
    found = step.primitive.bind(*operands, **step.params)
    return list(map(np.asarray, found if step.primitive.multiple_results else [found]))


def _moved(step: Any, operands: list[np.ndarray], data: slice) -> list[np.ndarray]:
    """The operation itself shows where entries go, when it is run on their places in a table."""
    table, places = [Formula.of(_UNKNOWN)], list(operands)
    for index in range(len(operands))[data]:
        size = operands[index].size
        places[index] = len(table) + np.arange(size).reshape(operands[index].shape)
        table += _each(Formula.of, operands[index]).ravel().tolist()
    found = (np.nan_to_num(x).astype(int) for x in _run(step, places))
    return [np.asarray(np.array(table, object)[x], object) for x in found]


def _computed(step: Any, *operands: np.ndarray) -> Any:
    name, options, first = step.primitive.name, step.params, operands[0]
    minus = Formula.of(-1)
    powers = {"integer_pow": options.get("y"), "square": 2, "sqrt": 0.5, "rsqrt": -0.5}
    rules: dict[str, Callable[..., Formula]] = {
        **dict.fromkeys(("add", "add_any"), operator.add),
        "sub": lambda a, b: a + minus * b,
        "neg": lambda a: minus * a,
        "mul": operator.mul,
        "div": lambda a, b: a * b**minus,
        "pow": operator.pow,
        **dict.fromkeys(powers, lambda a: a ** Formula.of(powers[name])),
        **dict.fromkeys(_FUNCTIONS, lambda *x: Formula.of(f"{name}({', '.join(map(str, x))})")),
        "exp": _exp,
    }
    if name in rules:
        return _each(rules[name], *operands)
    if name in _COPIES and np.issubdtype(step.outvars[0].aval.dtype, np.floating):
        return first
    if name in ("reduce_sum", "reduce_prod"):
        reduce = np.add.reduce if name == "reduce_sum" else np.multiply.reduce
        return reduce(first, options["axes"], initial=Formula.of(name == "reduce_prod"))
    if name == "dot_general" and not options["dimension_numbers"][1][0]:
        return np.tensordot(first, operands[1], options["dimension_numbers"][0])
    return None


def _exp(power: Formula) -> Formula:
    """`exp(c log(y))` is shown as `y^c`."""
    match list(power.terms.items()):
        case [(((symbol, 1),), factor)] if symbol.startswith("log(") and " " not in symbol:
            return Formula.of(symbol[4:-1]) ** Formula.of(factor)
    return Formula.of(f"exp({power})")
