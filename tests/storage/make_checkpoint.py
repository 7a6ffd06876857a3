"""Write the unfinished study that a later release must resume."""

import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxsde as js
from jaxsde._storage.archive import FORMAT

MODEL = js.SDE(
    lambda t, y, p: p["k"] * (p["m"] - y),
    lambda t, y, p: p["s"],
    {"k": (0, 20), "m": (-9, 9), "s": (0.01, 3)},
)
TRUTH = {"k": 2.0, "m": 1.0, "s": 0.5}
PATHS = 24


def trial(key):
    fit = js.fit(MODEL, js.simulate(MODEL, TRUTH, np.arange(401) / 20, 1.0, key=key), init=TRUTH)
    return {"fit": fit, "variance": fit.params["s"] ** 2 / (2 * fit.params["k"])}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    file = Path(tempfile.mkdtemp(), "work.npz")
    js.study(trial, PATHS, key=jax.random.key(0), checkpoint=file)
    stored = Path(__file__).parents[1] / "stored"
    (stored / f"checkpoint-of-fits-format-{FORMAT}.npz").write_bytes(file.read_bytes())
