"""The `jaxsde drift` command."""

import argparse
import math

from .._curves.basis.estimator import drift_posterior
from .._curves.curve import Curve
from .._curves.kernel.estimators import kernel_diffusion, kernel_drift
from .._curves.kernel.shapes import SHAPES
from .._data.path import Path


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("estimator").add_argument
    add("--method", choices=("kernel", "bayes"), default="kernel", help="default: kernel")
    add(
        "--periodic",
        nargs="?",
        type=float,
        const=2 * math.pi,
        metavar="PERIOD",
        help="the series is an angle; a turn is 2π unless given",
    )
    add("--block", type=int, metavar="R", help="observations averaged; default: from the noise")
    add("--level", type=float, default=0.95, help="coverage of the band; default: 0.95")
    add("--bandwidth", type=float, metavar="H", help="kernel only; default: cross-validated")
    add("--kernel", choices=list(SHAPES), help="its shape; default: gaussian")
    add("--diffusion", action="store_true", help="kernel only: estimate the diffusion instead")
    add("--simultaneous", action="store_true", help="bayes only: a band for the whole curve")


def estimate(path: Path, flags: argparse.Namespace) -> Curve:
    block = "auto" if flags.block is None else flags.block
    if flags.method == "bayes":
        if flags.bandwidth is not None or flags.diffusion or flags.kernel:
            raise ValueError("--kernel, --bandwidth and --diffusion need --method kernel.")
        posterior = drift_posterior(path, block=block, period=flags.periodic)
        band = "simultaneous" if flags.simultaneous else "pointwise"
        return posterior.curve(level=flags.level, band=band)
    if flags.simultaneous:
        raise ValueError("--simultaneous needs --method bayes.")
    estimator = kernel_diffusion if flags.diffusion else kernel_drift
    bandwidth = "cv" if flags.bandwidth is None else flags.bandwidth
    return estimator(
        path,
        block=block,
        bandwidth=bandwidth,
        level=flags.level,
        period=flags.periodic,
        kernel=flags.kernel or "gaussian",
    )
