"""The `jaxsde fit` command."""

import argparse
from typing import Any

import jax

from .. import models
from .._auto.autofit import autofit
from .._bayes.laplace import laplace
from .._bayes.sample import sample
from .._compiler.checks import listing
from .._data.path import Path
from .._estimation.fit import fit
from .._estimation.student_levy import fit_student_levy
from .._inference.covariance import COVARIANCES
from .._inference.result import Estimate
from .._likelihoods.base import Likelihood
from .._likelihoods.cauchy import Cauchy
from .._likelihoods.density_power import DensityPower
from .._likelihoods.elerian import Elerian
from .._likelihoods.exact import Exact
from .._likelihoods.gaussian import Gaussian
from .._likelihoods.holder import Holder
from .._likelihoods.short_names import Kessler, ShojiOzaki
from .._model.random import INITIALS
from .._model.sde import SCHEME_NAMES, SDE
from .._studies.each import fit_each
from . import select
from .errors import own_covariates, with_errors
from .formula import formula_model
from .series import with_random_from_flags
from .unseen import COUNT_LAWS, with_unseen

_ROBUST: dict[str, Any] = {"holder": Holder, "density-power": DensityPower}
_OTHERS: dict[str, Any] = {
    "gaussian": Gaussian,
    "cauchy": Cauchy,
    "exact": Exact,
    "kessler": Kessler,
    "shoji-ozaki": ShojiOzaki,
    "elerian": Elerian,
}


def add_flags(parser: argparse.ArgumentParser, *, only_maximum: bool = False) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--model", choices=models.__all__, metavar="NAME", help="a ready model: %(choices)s")
    add("--degree", type=int, metavar="N", help="of the polynomials of --model library; default: 3")
    add("--drift", metavar="FORMULA", help="or a drift in t, y and parameters: 'kappa*(mean-y)'")
    add("--diffusion", metavar="FORMULA", help="with its diffusion: 'sigma*y**gamma'")
    add(
        "--scheme",
        choices=SCHEME_NAMES,
        metavar="NAME",
        help="the law of a step: %(choices)s; default: euler. moments is right at long steps",
    )
    add("--jumps", action="store_true", help="add normal jumps, and fit their rate, mean and s.d.")
    add("--error", action="store_true", help="the values are seen with error; estimate its s.d.")
    add(
        "--initial",
        choices=INITIALS,
        help="the law of the first hidden state, or with --random of each series' first value",
    )
    add(
        "--hidden", type=int, metavar="STATE", help="this state is not seen; heston's variance is 1"
    )
    add(
        "--counts",
        nargs="?",
        const="poisson",
        choices=COUNT_LAWS,
        help="the values are counts; their log mean is the state plus a term for each covariate",
    )
    add("--bounds", action="append", metavar="NAME=LOW:HIGH", help="repeat for several")
    add("--init", action="append", metavar="NAME=VALUE", help="a start; repeat for several")
    add("--fixed", action="append", metavar="NAME=VALUE", help="hold a parameter; likewise")

    add = parser.add_argument_group("estimator").add_argument
    add(
        "--likelihood",
        choices=[*_ROBUST, *_OTHERS],
        metavar="NAME",
        help="%(choices)s; default: gaussian. The first two ignore jumps and spikes",
    )
    add("--lam", metavar="λ", help="their robustness: a number, or auto (the default)")
    add(
        "--cov",
        choices=COVARIANCES,
        help="default: sandwich. hac: clustered volatility; series: by series",
    )
    if only_maximum:
        others = (
            "auto",
            "two_stage",
            "posterior",
            "draws",
            "seed",
            "student_levy",
            "period",
            "first",
        )
        parser.set_defaults(**dict.fromkeys(others))
        return
    select.add_flags(parser)
    add(
        "--auto",
        action="store_true",
        help="choose the scheme, error, likelihood and covariance from the data, and say why",
    )
    add("--two-stage", action="store_true", help="fit the diffusion, and then the drift")
    add(
        "--posterior",
        nargs="?",
        const="mpcn",
        choices=("mpcn", "nuts", "laplace"),
        help="a posterior under the default prior; by MpCN unless named",
    )
    add("--draws", type=int, metavar="N", help="of each of its four chains; default: 1000")
    add("--seed", type=int, metavar="N", help="of its draws; default: 0")
    add(
        "--student-levy",
        nargs="?",
        const="two-step",
        choices=("two-step", "exact"),
        help="Student-Lévy noise; without a model, a regression on the covariates",
    )
    add("--period", type=float, metavar="TIME", help="over which that has a t law; default: 1")
    add("--first", type=float, metavar="TIME", help="the span of its first step; default: all")


def estimate(data: Path | dict[Any, Path], flags: argparse.Namespace, own: Any = None) -> Estimate:
    """Of one path, or of each in a dict. A command may have its `own` call in place of `fit`."""
    _check_combination(flags)
    own = own or select.estimator(data, flags)
    path = data if isinstance(data, Path) else next(iter(data.values()))
    if path is not data and (flags.auto or flags.posterior or flags.student_levy):
        raise ValueError(
            "--auto, --posterior and --student-levy are for one series, or for several that share "
            "their parameters under --pool."
        )
    model = _model(path, flags)
    options: dict[str, Any] = _given(flags, "cov") | {
        "init": _assignments("--init", flags.init, "NAME=VALUE") or None,
        "fixed": _assignments("--fixed", flags.fixed, "NAME=VALUE"),
    }
    if flags.student_levy:
        options |= _given(flags, "period", "first")
        return fit_student_levy(path, model=model, method=flags.student_levy, **options)
    if model is None:
        raise ValueError("Name a model: --model ou, say, or --drift and --diffusion.")
    if flags.auto:
        return autofit(model, path, **options)
    likelihood = _likelihood(flags)
    if own is not None:
        return own(model, path, likelihood, **options)
    if flags.posterior is None:
        run: Any = fit if path is data else fit_each
        return run(model, data, likelihood, two_stage=flags.two_stage, **options)
    if flags.likelihood in _ROBUST and flags.lam in (None, "auto"):
        chosen = fit(model, path, likelihood, **options).settings["lam"]
        likelihood = _ROBUST[flags.likelihood](chosen)
    if flags.posterior == "laplace":
        return laplace(model, path, likelihood, **options)
    options |= _given(flags, "draws") | {"key": jax.random.key(flags.seed or 0)}
    return sample(model, path, likelihood, method=flags.posterior, **options)


def _check_combination(flags: argparse.Namespace) -> None:
    chosen = _given(flags, "likelihood", "lam", "cov", "two_stage", "posterior", "student_levy")
    if flags.auto and chosen:
        flag = next(iter(chosen)).replace("_", "-")
        raise ValueError(f"--auto chooses the estimator, so it does not go with --{flag}.")
    sampled = flags.posterior in ("mpcn", "nuts")
    needs = {
        "lam": (flags.likelihood in _ROBUST, "needs --likelihood holder or density-power"),
        "degree": (flags.model == "library", "needs --model library"),
        "drift": (flags.diffusion, "needs --diffusion"),
        "diffusion": (not flags.model, "does not go with --model"),
        **dict.fromkeys(
            (
                "bounds",
                "scheme",
                "jumps",
                "error",
                "error_column",
                "initial",
                "hidden",
                "counts",
                "random",
            ),
            (flags.model or flags.diffusion, "needs a model"),
        ),
        **dict.fromkeys(("draws", "seed"), (sampled, "needs --posterior mpcn or nuts")),
        **dict.fromkeys(("period", "first"), (flags.student_levy, "needs --student-levy")),
        **dict.fromkeys(
            ("likelihood", "posterior"), (not flags.student_levy, "does not go with --student-levy")
        ),
        "cov": (not flags.posterior, "does not go with --posterior"),
        "two_stage": (not (flags.posterior or flags.student_levy), "is for a plain fit"),
    }
    for name in _given(flags, *needs):
        if not needs[name][0]:
            raise ValueError(f"--{name.replace('_', '-')} {needs[name][1]}.")


def _given(flags: argparse.Namespace, *names: str) -> dict[str, Any]:
    values = {name: getattr(flags, name) for name in names}
    return {name: x for name, x in values.items() if x is not None and x is not False}


def _model(path: Path, flags: argparse.Namespace) -> SDE | None:
    if flags.model == "library":
        model = models.library(path.y[0].size, flags.degree)
    elif flags.model:
        make = getattr(models, flags.model)
        states = path.y[0].size + (flags.hidden is not None)
        model = make(states) if states > 1 and flags.model in ("brownian", "ou", "gbm") else make()
    elif flags.diffusion:
        if path.y.ndim > 1:
            raise ValueError("Formulas describe one series; name one --column.")
        model = formula_model(flags.drift, flags.diffusion, own_covariates(path, flags))
    else:
        return None
    model = with_errors(with_unseen(model, path, flags), path, flags)
    model = model.with_scheme(flags.scheme or model.scheme)
    model = model.with_jumps() if flags.jumps else model
    bounds = _assignments("--bounds", flags.bounds, "NAME=LOW:HIGH")
    model = with_random_from_flags(model, flags, bounds)
    used = model.covariates + (model.random.covariates if model.random else ())
    unused = [name for name in own_covariates(path, flags) if name not in used]
    if unused and not flags.counts:
        raise ValueError(f"The model does not use the covariates {listing(unused)}.")
    return model.with_bounds(bounds) if bounds else model


def _likelihood(flags: argparse.Namespace) -> Likelihood:
    if flags.likelihood not in _ROBUST:
        return _OTHERS[flags.likelihood or "gaussian"]()
    try:
        lam = "auto" if flags.lam in (None, "auto") else float(flags.lam)
    except ValueError:
        raise ValueError(f"--lam must be a number, or auto; got {flags.lam!r}.") from None
    return _ROBUST[flags.likelihood](lam)


def _assignments(flag: str, texts: list[str] | None, form: str) -> dict[str, Any]:
    values = {}
    for text in (part for each in texts or () for part in select.COMMA.split(each)):
        name, _, numbers = text.partition("=")
        try:
            parsed = tuple(map(float, numbers.split(":")))
        except ValueError:
            parsed = ()
        if len(parsed) != 1 + form.count(":"):
            raise ValueError(f"{flag} takes {form}; got {text!r}.")
        values[name.strip()] = parsed if ":" in form else parsed[0]
    return values
