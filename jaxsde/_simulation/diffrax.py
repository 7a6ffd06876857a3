"""A model as terms for Diffrax's solvers."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxtyping import Array, PyTree

from .._model.random import refuse_population
from .._model.sde import SDE, Scalar, check_model


def to_diffrax(
    model: SDE, brownian: Any, *, covariates: Callable[[Scalar], Mapping[str, Array]] | None = None
) -> Any:
    """The model as a `diffrax.MultiTerm`, to be read in Itô's sense; pass the params as `args`.

    Args:
        brownian: A Diffrax Brownian path, shaped like the state, or `(r,)` for a matrix diffusion.
        covariates: If the model has any, a function from time to a dict of their values.

    Example:
        >>> import diffrax
        >>> brownian = diffrax.VirtualBrownianTree(0.0, 1.0, 1e-2, (), jax.random.key(0))
        >>> terms, params = js.to_diffrax(js.models.brownian(), brownian), {"mu": 2, "sigma": 0}
        >>> diffrax.diffeqsolve(terms, diffrax.Euler(), 0, 1, 0.25, 0.0, params).ys.tolist()
        [2.0]
    """
    check_model(model)
    refuse_population(model, "`to_diffrax`", "Pass the plain model, and one series' values.")
    try:
        import diffrax
        import lineax
    except ImportError as error:
        raise ImportError("`to_diffrax` needs the `diffrax` extra: pip install diffrax") from error

    def coefficients(t: Any, y: Array, params: PyTree) -> tuple[Array, Array]:
        return model.coefficients(t, y, params, None if covariates is None else covariates(t))

    def diffusion(t: Any, y: Array, params: PyTree) -> Any:
        root = coefficients(t, y, params)[1]
        # Diffrax would read a plain vector as one row of a matrix.
        return (
            lineax.DiagonalLinearOperator(root)
            if root.ndim == 1
            else root.reshape(y.shape + root.shape[1:])
        )

    drift = diffrax.ODETerm(lambda t, y, params: coefficients(t, y, params)[0])
    return diffrax.MultiTerm(drift, diffrax.ControlTerm(diffusion, brownian))
