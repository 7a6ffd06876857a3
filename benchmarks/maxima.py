"""How often a batch of Gaussian fits misses the least-squares maximum, on jumpy paths."""

import jax
import numpy as np

import jaxsde as js

js.setup()
PATHS, TRUTH = 2000, {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}


def least_squares(y, h, weights):
    """The log-likelihood at the regression of the increments, and whether that is in the box."""
    x, dy = y[:, :-1], np.diff(y)
    centred = x - np.average(x, 1, weights, keepdims=True)
    slope = (weights * centred * dy).sum(1, keepdims=True) / (weights * centred**2).sum(1)[:, None]
    level = np.average(dy, 1, weights, keepdims=True)
    variance = (weights * (dy - level - slope * centred) ** 2).mean(1, keepdims=True)
    value = -(np.log(2 * np.pi * variance / weights) + 1).sum(1) / 2
    return value, slope[:, 0] < 0, (x - centred - level / slope)[:, 0]


def misses(name, span, steps):
    model, t = getattr(js.models, name)(), np.linspace(0, span, steps + 1)
    jumps = js.Jumps(2.0, 1.0 if name == "ou" else 0.3)

    @js.batched
    def run(key):
        path = js.simulate(model, TRUTH, t, 1.0, key=key, jumps=jumps, substeps=2)
        return path.y, js.fit(model, path)

    y, fits = jax.device_get(run(jax.random.split(jax.random.key(1), PATHS)))
    weights = np.ones_like(y[:, 1:]) if name == "ou" else 1 / y[:, :-1]
    best, reverts, mean = least_squares(y, span / steps, weights)
    inside = reverts & ((mean > 0) | (name == "ou"))
    missed = inside & ~(fits.loglik > best - 1e-3)
    return int(missed.sum()), int(inside.sum())


if __name__ == "__main__":
    print(
        "| Model | Span | Steps | Paths with a maximum in the box | Missed |\n|---|---|---|---|---|"
    )
    for name, span, steps in [
        *(("ou", span, 4000) for span in (2, 5, 20)),
        ("ou", 10, 8000),
        *(("cir", span, 4000) for span in (2, 20)),
    ]:
        missed, count = misses(name, span, steps)
        print(f"| {name} | {span} | {steps:,} | {count:,} | {missed} |", flush=True)
