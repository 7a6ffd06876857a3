"""How often a 95% interval covers, and how often it misses with no warning.

python benchmarks/intervals.py [--paths 1000] [--process ou] [--fit gaussian] [DESIGN ...]
python benchmarks/intervals.py --sweep
"""

import argparse
import collections
import warnings

import harness
import numpy as np
from designs import DESIGNS, PROCESSES, designs_for, paths

import jaxsde as js

FITS = ("gaussian", "holder", "auto")
STRENGTHS, LENGTHS = (0.25, 0.5, 0.7, 1, 2), (500, 5000, 20_000)


def automatic(model, path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = js.autofit(model, path)
    return fit.names, fit.theta, np.sqrt(np.diag(fit.cov)), [str(x.message) for x in caught]


def outcomes(process, each, kind):
    """For each path: whether the rate and the scale are covered, their errors, and the warnings."""
    if kind == "auto":
        found = [automatic(process.model, path) for path in each]
        (names, *_), theta, stderr, texts = zip(*found, strict=True)
    else:
        likelihood = js.Holder("auto") if kind == "holder" else js.Gaussian()
        model = process.model.with_error() if kind == "error" else process.model
        fits = js.fit_each(model, each, likelihood, progress=False)
        names, theta, stderr, texts = fits.names, fits.theta, fits.standard_errors(), fits.warnings
    places = [names.index(name) for name in process.truth]
    errors = np.array([np.asarray(x)[places] for x in theta]) - list(process.truth.values())
    return np.abs(errors) < 1.96 * np.array([np.asarray(x)[places] for x in stderr]), errors, texts


def print_row(case, each, kind, why):
    covered, errors, texts = outcomes(PROCESSES[case[0]], each, kind)
    warned = np.array([bool(x) for x in texts])
    silent = (~covered & ~warned[:, None]).mean(0).max()
    kinds = collections.Counter(x.partition(":")[0][:44] for own in texts for x in own)
    figures = [f"{x:.3f}" for x in (*covered.mean(0), warned.mean(), silent)]
    sizes = "{:.3f}, {:.4f}".format(*np.sqrt((errors**2).mean(0)))
    print("|", " | ".join(map(str, [*case, kind, *figures, sizes])), "|", flush=True)
    if why:
        print("   ", dict(kinds.most_common()), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--paths", type=int, default=1000)
    parser.add_argument("--process", nargs="+", choices=PROCESSES, default=list(PROCESSES))
    parser.add_argument("--fit", nargs="+", choices=(*FITS, "error"), default=FITS)
    parser.add_argument("--strength", nargs="+", type=float, default=[1])
    parser.add_argument("--steps", nargs="+", type=int, default=[5000])
    parser.add_argument("--sweep", action="store_true", help="vary the strength, then the length")
    parser.add_argument("--why", action="store_true", help="count each kind of warning")
    flags = parser.parse_args()
    cases = [(steps, strength) for steps in flags.steps for strength in flags.strength]
    if flags.sweep:
        cases = [(5000, x) for x in STRENGTHS] + [(n, 1) for n in LENGTHS if n != 5000]
    warnings.simplefilter("ignore", js.EstimationWarning)
    header = ["Process", "Data", "Steps", "Strength", "Fit", "Covers κ", "Covers σ", "Warned"]
    header += ["Misses silently", "RMS error of κ, σ"]
    harness.print_table(f"95% intervals: {flags.paths} paths", header, [])
    for name in flags.process:
        for design in designs_for(PROCESSES[name], flags.designs):
            for steps, strength in cases:
                each = list(paths(PROCESSES[name], design, flags.paths, steps, strength))
                for kind in flags.fit:
                    print_row([name, design, steps, strength], each, kind, flags.why)


if __name__ == "__main__":
    main()
