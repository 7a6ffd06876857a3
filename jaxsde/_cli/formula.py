"""Formulas from the command line, parsed against a short list of operators and functions."""

import ast
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from .._compiler.checks import listing
from .._model.sde import SDE

MOST_CHARACTERS, MOST_DEPTH = 2000, 100

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: jnp.divide,
    ast.Pow: jnp.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_UNARY = ("abs", "sqrt", "exp", "log", "log1p", "sin", "cos", "tan", "arctan", "tanh", "sign")
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(jnp, name), 1) for name in _UNARY},
    "min": (jnp.minimum, 2),
    "max": (jnp.maximum, 2),
}
_VARIABLES = ("t", "y", "pi")


def formula_model(drift: str | None, diffusion: str, covariates: Sequence[str]) -> SDE:
    """A scalar model. Names other than `t`, `y`, `pi` and the covariates are its parameters."""
    drift_tree = None if drift is None else _parse("--drift", drift)
    diffusion_tree = _parse("--diffusion", diffusion)
    trees = [tree for tree in (drift_tree, diffusion_tree) if tree is not None]
    names = [name for tree in trees for name in _names(tree)]
    # Only σ² matters, so the sign of one factor of the diffusion is ours to choose.
    signed = [name for tree in trees for name in _names(tree, squared=False)]
    scales = [name for name in _factors(diffusion_tree) if signed.count(name) == 1]
    parameters = [name for name in dict.fromkeys(names) if name not in (*_VARIABLES, *covariates)]
    scale = next((name for name in scales if name in parameters), None)
    if not parameters:
        raise ValueError("The formulas have no parameter to estimate.")
    return SDE(
        None if drift_tree is None else _coefficient(drift_tree),
        _coefficient(diffusion_tree),
        {name: (0 if name == scale else -math.inf, math.inf) for name in parameters},
        [name for name in covariates if name in names],
        name=f"dy = {'' if drift is None else f'({drift}) dt + '}({diffusion}) dW",
    )


def _parse(flag: str, text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"{flag} is longer than the limit of {MOST_CHARACTERS:,} characters.")
    try:
        tree = ast.parse(text.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"{flag} {text!r} is no formula. Write one like 'kappa*(mean-y)', with * for every "
            "product, and no Python keyword such as lambda for a name."
        ) from None
    _check(flag, tree, 0)
    return tree


def _check(flag: str, node: ast.expr, depth: int) -> None:
    if depth > MOST_DEPTH:
        raise ValueError(f"{flag} is nested more deeply than the limit of {MOST_DEPTH}.")
    match node:
        case ast.Constant(value=number) if type(number) in (int, float):
            if not abs(number) < 1e308:  # type: ignore[arg-type]
                raise ValueError(f"{flag} has a number that is too large.")
        case ast.Name(id=name) if name not in FUNCTIONS:
            pass
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            pass
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in FUNCTIONS:
            if len(args) != FUNCTIONS[name][1]:
                raise ValueError(f"In {flag}, {name} takes {FUNCTIONS[name][1]} argument(s).")
        case _:
            raise ValueError(
                f"{flag} may hold numbers, names, + - * / ** and calls of {listing(FUNCTIONS)}; "
                f"got {ast.unparse(node)!r}."
            )
    for child in _operands(node):
        _check(flag, child, depth + 1)


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _names(node: ast.expr, *, squared: bool = True) -> Iterator[str]:
    match node:
        case ast.Name(id=name):
            yield name
        case ast.BinOp(ast.Name(), ast.Pow(), ast.Constant(2)) if not squared:
            return
        case ast.BinOp(ast.Name(id=left), ast.Mult(), ast.Name(id=right)) if not squared:
            if left == right:
                return
    for child in _operands(node):
        yield from _names(child, squared=squared)


def _factors(node: ast.expr) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        yield from (*_factors(node.left), *_factors(node.right))


def _coefficient(tree: ast.expr) -> Callable[..., Any]:
    def coefficient(t: Any, y: Any, params: Any, covariates: Any = ()) -> Any:
        return _value(tree, {**params, **dict(covariates), "t": t, "y": y, "pi": math.pi})

    return coefficient


def _value(node: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(node, ast.Constant):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Name):
        return values[node.id]
    operands = [_value(child, values) for child in _operands(node)]
    if isinstance(node, ast.Call):
        return FUNCTIONS[ast.unparse(node.func)][0](*operands)
    # A whole power has derivatives at zero and below, where a real one has none.
    if isinstance(node.op, ast.Pow) and operands[1].__class__ is float and operands[1] in range(99):
        operands = [jnp.asarray(operands[0]), int(operands[1])]
    return _OPERATORS[type(node.op)](*operands)
