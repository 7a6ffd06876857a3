"""Change points: how often they are found, beside ruptures, and what they cost.

python benchmarks/changes.py [accuracy] [speed] [--paths 1000 400] [--peer-paths 20]
"""

import argparse
import itertools
import warnings
from functools import partial

import harness
import jax
import numpy as np

import jaxsde as js

STEPS, H = 4500, 0.01
T = np.arange(STEPS + 1) * H
MODEL, KAPPA = js.models.ou(), 2.0
# The σ and the mean of each third.
DESIGNS = {
    "No change": ((0.5, 0.5, 0.5), (1, 1, 1)),
    "σ up 40%, and back": ((0.5, 0.7, 0.5), (1, 1, 1)),
    "Mean up by 0.5": ((0.5, 0.5, 0.5), (1, 1.5, 1.5)),
}
NEAR = 250  # steps from a true change, within which it counts as found


def paths(sigmas, means, count, rng, spikes, steps=STEPS):
    """From the exact law. A spike's s.d. is 20 ordinary moves."""
    from scipy.signal import lfilter

    decay, thirds = np.exp(-KAPPA * H), np.arange(steps) * 3 // steps
    spread = np.array(sigmas)[thirds] * np.sqrt((1 - decay**2) / (2 * KAPPA))
    pushes = (1 - decay) * (np.array(means)[thirds] - 1) + spread * rng.normal(size=(count, steps))
    y = 1 + np.pad(lfilter([1], [1, -decay], pushes), ((0, 0), (1, 0)))
    return y + (rng.random(y.shape) < spikes) * rng.normal(size=y.shape)


@jax.jit
def ours(y, lam):
    found = js.change_points(MODEL, js.Path(T, y), js.Holder(lam), most=6)
    return found.count, found.rows


def by_ruptures(y):
    """Its normal cost on the increments, by binary segmentation, with the penalty of BIC."""
    import ruptures

    search = ruptures.Binseg(model="normal", min_size=15, jump=10).fit(np.diff(y)[:, None] / H**0.5)
    rows = search.predict(pen=3 * np.log(STEPS))[:-1]
    return len(rows), np.array([[row, -1, -1] for row in [*rows, -1, -1][:2]])


def shares(counts, rows, truth):
    """Of paths with any change, and with just the true ones; and of intervals that cover."""
    right = counts == len(truth)
    exact = right & (np.abs(rows[:, : len(truth), 0] - truth) <= NEAR).all(1)
    cells = [f"{np.mean(counts > 0):.3f}", f"{exact.mean():.3f}"]
    if not (len(truth) and right.any()) or rows[..., 1].max() < 0:
        return [*cells, "", ""]
    lower, upper = (rows[right, : len(truth), side] for side in (1, 2))
    covers = ", ".join(f"{x:.3f}" for x in ((lower <= truth) & (truth <= upper)).mean(0))
    return [*cells, covers, f"{np.median(upper - lower):.0f}"]


def accuracy(counts, peer_count):
    header = ["Truth", "Spikes", "Method", "Paths", "Reports a change", "Finds just the true ones"]
    harness.print_table("Change points", [*header, "Intervals cover", "Median width in steps"], [])
    for seed, (name, (sigmas, means)) in enumerate(DESIGNS.items()):
        truth = (np.flatnonzero(np.diff(sigmas) + np.diff(means)) + 1) * STEPS // 3
        count = counts[len(truth) > 0]
        for spikes in 0, 0.005:
            rng = np.random.default_rng([seed, spikes > 0])
            ys = paths(sigmas, means, max(count, peer_count), rng, spikes)
            # Hölder's score is the Gaussian one at λ = 0, so one program serves both.
            methods = {
                "Hölder(0.3)": (partial(ours, lam=0.3), count if spikes or not len(truth) else 0),
                "Gaussian": (partial(ours, lam=0.0), count // 8 if len(truth) else count),
                "ruptures": (by_ruptures, peer_count),
            }
            for method, (find, number) in methods.items():
                if number:
                    found = map(np.array, zip(*map(find, ys[:number]), strict=True))
                    print_row(name, f"{spikes:.1%}", method, number, *shares(*found, truth))


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def speed():
    steps, holder, rows = 10**6, js.Holder(0.3), []
    compiled = jax.jit(lambda path: js.fit(MODEL, path, holder))
    for name, spikes in itertools.product(list(DESIGNS)[1::-1], (0, 0.005)):
        y = paths(*DESIGNS[name], 1, np.random.default_rng(0), spikes, steps)[0]
        path = js.Path(np.arange(steps + 1) * H, y)
        search = harness.timed(partial(js.change_points, MODEL, path, holder), 2)
        fits = partial(js.fit, MODEL, path, holder), partial(compiled, path)
        ratios = (f"{search.best / harness.timed(fit, 2).best:.1f}" for fit in fits)
        times = map(harness.duration, (search.first, search.best))
        rows.append([name, f"{spikes:.1%}", int(search.result.count), *times, *ratios])
    header = ["Truth", "Spikes", "Changes found", "First call", "Later calls", "In warm fits"]
    title = "Change points in a million steps, Hölder(0.3)"
    harness.print_table(title, [*header, "In fits under `jit`"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed"])
    parser.add_argument(
        "--paths", type=int, nargs=2, default=(1000, 400), help="without, with a change"
    )
    parser.add_argument("--peer-paths", type=int, default=20)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", js.EstimationWarning)
    if "accuracy" in flags.parts:
        accuracy(flags.paths, flags.peer_paths)
    if "speed" in flags.parts:
        speed()
