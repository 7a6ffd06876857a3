"""Covariates that index an array out of its range, which JAX would clamp without a word."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, Var
from jaxtyping import Array

Faults = dict[str, Any]  # for each covariate that enters a value, whether it misindexed on the way


def with_faults(
    function: Callable[[Mapping[str, Array]], Any],
    covariates: Mapping[str, Array],
    rows: str | None = None,
) -> tuple[Any, Faults]:
    """`function(covariates)`, and for each covariate that indexes, whether it did so wrongly.

    An index whose entry a `where` discards is no fault, and nor is one with `mode="clip"`.

    Args:
        rows: The name of a mapped axis that holds every row. A negative index is then also a fault
            if it wraps round into the range of the other rows' indices.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(covariates)
    marked = [(covariates[name], {name: False}) for name in sorted(covariates)]
    values, faults = zip(*_evaluate(closed, marked, rows), strict=True)
    found = {name: fault for name, fault in _merged(faults).items() if fault is not False}
    return jax.tree.unflatten(jax.tree.structure(shapes), values), found


def _evaluate(
    closed: Any, inputs: Sequence[tuple[Any, Faults]], rows: str | None
) -> list[tuple[Any, Faults]]:
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= {var: (x, {}) for var, x in zip(jaxpr.constvars, closed.consts, strict=True)}
    makers = {var: step for step in jaxpr.eqns for var in step.outvars}

    def read(atoms: Sequence[Any]) -> list[tuple[Any, Faults]]:
        return [(x.val, {}) if isinstance(x, Literal) else known[x] for x in atoms]

    for step in jaxpr.eqns:
        name, operands = step.primitive.name, read(step.invars)
        faults = _merged([faults for _, faults in operands])
        if name == "jit" and faults:
            found = _evaluate(step.params["jaxpr"], operands, rows)
            known.update(zip(step.outvars, found, strict=True))
            continue
        if name == "select_n" and _wraps_negatives(step, makers):
            (index, own), (wrapped, _) = operands[1:]
            bad = (index >= wrapped - index) | (wrapped < 0)
            if rows is not None:
                bad |= (index < 0) & (wrapped <= jax.lax.pmax(jnp.max(index), rows))
            faults = _merged([faults, dict.fromkeys(own, jnp.any(bad))])
        elif name == "select_n":
            faults = _merged([operands[0][1], _of_chosen(*operands)])
        elif faults and _has_own_rule(step):
            faults = dict.fromkeys(faults, False) | operands[0][1]
        used = list(dict.fromkeys(x for x in step.invars if isinstance(x, Var)))
        alone = jaxpr.replace(constvars=[], invars=used, eqns=[step], outvars=step.outvars)
        values = jax.core.eval_jaxpr(alone, [], *(known[x][0] for x in used))
        if name == "gather" and np.isnan(step.params["fill_value"] or 0):  # as `jnp.take` has it
            faults = _merged([faults, dict.fromkeys(operands[1][1], jnp.isnan(values[0]).any())])
        known.update((var, (x, faults)) for var, x in zip(step.outvars, values, strict=True))
    return read(jaxpr.outvars)


def _wraps_negatives(step: Any, makers: dict[Any, Any]) -> bool:
    """Whether this is `where(i < 0, i + n, i)`, with which JAX begins to index an axis of `n`."""
    if len(step.invars) != 3 or not all(isinstance(x, Var) for x in step.invars):
        return False
    test, index, wrapped = step.invars
    return (
        [makers[x].primitive.name for x in (test, wrapped) if x in makers] == ["lt", "add"]
        and makers[test].invars[0] is index
        and jnp.issubdtype(index.aval.dtype, jnp.integer)
    )


def _has_own_rule(step: Any) -> bool:
    """Whether this step reads an entry, and the user said what an index out of range gives."""
    if step.primitive.name == "dynamic_slice":
        # `.at[i].get(mode="clip")` and `[i]` give the same steps, and differ only in their source.
        frames = getattr(step.source_info.traceback, "frames", ())
        return any(frame.function_name == "_IndexUpdateRef.get" for frame in frames)
    if step.primitive.name != "gather":
        return False
    fill = step.params["fill_value"]
    return step.params["mode"].name == "CLIP" or (fill is not None and fill == fill)


def _of_chosen(choice: tuple[Any, Faults], *cases: tuple[Any, Faults]) -> Faults:
    return _merged(
        [
            {name: x is not False and x & jnp.any(choice[0] == place) for name, x in faults.items()}
            for place, (_, faults) in enumerate(cases)
        ]
    )


def _merged(many: Sequence[Faults]) -> Faults:
    merged: Faults = {}
    for faults in many:
        for name, fault in faults.items():
            if (old := merged.get(name, False)) is False or old is fault:
                merged[name] = fault
            elif fault is not False:
                merged[name] = old | fault
    return merged
