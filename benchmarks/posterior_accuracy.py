"""How often 95% credible intervals hold the truth. An argument sets the number of paths."""

import sys

import harness
import jax
import numpy as np

import jaxsde as js

MODEL, TRUTH = js.models.ou(), {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}
TIMES = np.linspace(0, 50, 2501)


def trial_of(likelihood, spiked):
    def trial(key):
        path_key, spike_key, chain_key = jax.random.split(key, 3)
        path = js.simulate(MODEL, TRUTH, TIMES, 1.0, key=path_key)
        if spiked:
            path = js.add_spikes(path, 0.01, 2.0, key=spike_key)
        return {
            "laplace": js.laplace(MODEL, path, likelihood),
            "sample": js.sample(MODEL, path, likelihood, key=chain_key),
        }

    return trial


def main(paths=1000):
    for title, trial in {
        "Gaussian, clean data": trial_of(js.Gaussian(), spiked=False),
        "Hölder (λ = 0.5), 1% spikes": trial_of(js.Holder(0.5), spiked=True),
    }.items():
        table = js.study(trial, paths, key=jax.random.key(0), truth=TRUTH).table(keep_failed=True)
        rows = [
            [
                *index,
                *(f"{row[column]:.4f}" for column in ("mean", "sd", "stderr")),
                f"{row['coverage']:.1%}",
                int(row["failures"] + row["flagged"]),
            ]
            for index, row in table.iterrows()
        ]
        header = ["Method", "Parameter", "Mean", "S.d.", "Posterior s.d.", "Coverage", "Flagged"]
        harness.print_table(f"{title}, {paths:,} paths", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
