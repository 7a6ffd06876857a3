"""Full-size checks of the global search and of lam="auto"."""

import jax
import jax.numpy as jnp
import numpy as np
from harness import print_table

import jaxsde as js
from jaxsde._papers.hybrid import SINE, SINE_TRUTH, sine_path
from jaxsde._papers.robust import HARMONIC, RATIONAL

KEYS = jax.random.split(jax.random.key(0), 1000)
LAMS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7)
# The share of spikes and the rate of jumps.
CASES = {
    "clean": (0, 0),
    "1% spikes": (0.01, 0),
    "5% spikes": (0.05, 0),
    "jumps at rate 50": (0, 50),
    "jumps at rate 250": (0, 250),
}


def for_all(*values):
    return [jnp.full(len(KEYS), float(value)) for value in values]


def search():
    def trial(key):
        path = sine_path(key)
        found = js.fit(SINE, path)
        return found.loglik - js.fit(SINE, path, init=SINE_TRUTH).loglik, found.status

    excess, status = js.batched(trial)(KEYS)
    header = "Paths", "As high as a fit from the truth", "Flagged by a status"
    print_table(
        "The global search", header, [(len(KEYS), (excess > -1e-3).sum(), (status > 0).sum())]
    )


def automatic_lam(name, setting):
    @js.batched
    def simulate(key, share, rate):
        path_key, spike_key = jax.random.split(key)
        path = setting.path(path_key, js.Jumps(rate, 3**0.5))
        return js.add_spikes(path, share, 1.0, key=spike_key)

    @js.batched
    def estimate(path, lam):
        return js.fit(setting.model, path, js.Holder(lam), init=setting.start)

    def rmse(fits):
        return np.sqrt(((fits.theta - np.array([[*setting.truth.values()]])) ** 2).sum(1).mean())

    for case, contamination in CASES.items():
        paths = simulate(KEYS, *for_all(*contamination))
        fixed = {lam: rmse(estimate(paths, *for_all(lam))) for lam in LAMS}
        chosen, best = estimate(paths, "auto"), min(fixed, key=fixed.get)
        figures = fixed[best], np.median(chosen.settings["lam"]), rmse(chosen)
        yield (
            f"{name}, {case}",
            best,
            *(f"{x:.3g}" for x in figures),
            f"{figures[2] / figures[0]:.3f}",
        )


if __name__ == "__main__":
    search()
    print_table(
        'lam="auto"',
        ("Data", "Best fixed λ", "Its RMSE", "Median λ chosen", "RMSE", "Ratio"),
        [*automatic_lam("A", HARMONIC), *automatic_lam("B", RATIONAL)],
    )
