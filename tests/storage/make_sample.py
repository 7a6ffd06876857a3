"""Write the sample of the newest format. Once a format is released, its sample stays as it is."""

import json
from pathlib import Path

import jax
import numpy as np

import jaxsde as js
from jaxsde._storage.archive import FORMAT

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder, rng = Path(__file__).parents[1] / "stored", np.random.default_rng(0)
    pair = js.Path(np.arange(30), rng.normal(size=(30, 2)).cumsum(0))
    walk = js.Path(pair.t, pair.y[:, 0])
    noisy = {"kappa": 1, "mean": 0, "sigma": 1, "error": 1}
    sample = js.load(folder / "results-1.npz") | {
        "matrix": js.fit(js.models.ou(2).with_scheme("moments"), pair, fixed={"kappa[0, 1]": 0}),
        "each": js.fit_each(js.models.brownian(), {"a": walk}),
        "auto": js.autofit(js.models.brownian(), walk),
        "derived": js.fit(js.models.brownian(), walk).derive(lambda p: p["sigma"] ** 2),
        "smoothed": js.smooth(js.models.ou().with_error(), walk, noisy),
    }
    sample["estimate"] = js.Estimate({"a": 1.0}, {"a": 0.5}, interval={"a": (0.5, 2.0)})
    sample["test"] = js.Test(0.25)
    sample["joined"] = js.fit(js.models.brownian(), [walk, walk]).context.path
    sample["selection"] = js.select(js.models.brownian(), walk)
    sample["changes"] = js.change_points(js.models.brownian(), walk)
    sample["ratio"] = js.ratio_test(sample["changes"].whole, sample["selection"])
    three = {k: js.Path([0, 1, 2], [0.0, k + 1, 2 * k]) for k in (0, 3, 6)}
    sample["population"] = js.fit(js.models.brownian().with_random("mu"), three)
    js.save(folder / f"results-{FORMAT}.npz", sample)
    loaded = js.load(folder / f"results-{FORMAT}.npz")
    plain = {name: each.to_dict() for name, each in loaded.items() if hasattr(each, "to_dict")}
    (folder / f"results-{FORMAT}.json").write_text(json.dumps(plain))
