"""A count beyond its limit is refused before anything is compiled."""

import numpy as np
import optax
import pytest
from support import KEY, OU, TIMES, compilations, ou_path

import jaxsde as js

MODEL, PATH, HUGE = js.models.ou(), ou_path(), 10**12


@pytest.fixture(scope="module")
def fit():
    return js.fit(MODEL, PATH)


def simulate(**options):
    return js.simulate(MODEL, OU, TIMES, 1.0, key=KEY, **options)


def forecast(fit, **options):
    return js.forecast(MODEL, PATH, fit, 1.0, key=KEY, **options)


def smooth(draws):
    return js.smooth(MODEL.with_error(), PATH, OU | {"error": 0.1}, key=KEY, draws=draws)


CASES = {
    "`substeps` must": lambda fit: simulate(substeps=HUGE),
    "steps × `substeps` × states": lambda fit: simulate(substeps=10**7),
    "`n_paths` must": lambda fit: forecast(fit, n_paths=HUGE),
    "`steps` must": lambda fit: forecast(fit, steps=HUGE),
    "`n_paths` × `steps` × states": lambda fit: forecast(fit, n_paths=10**5, steps=10**5),
    "`steps` × `substeps` must": lambda fit: forecast(fit, substeps=10**6),
    "`chains` must": lambda fit: js.sample(MODEL, PATH, key=KEY, chains=HUGE),
    "`chains` ×": lambda fit: js.sample(MODEL, PATH, key=KEY, chains=1000, draws=10**6),
    "`warmup` must": lambda fit: js.hybrid(MODEL, PATH, key=KEY, warmup=HUGE),
    "`draws` must be at most 10,000,000": lambda fit: js.laplace(MODEL, PATH, key=KEY, draws=HUGE),
    "`draws` must be at most 1,000,000": lambda fit: fit.bias_corrected(draws=HUGE),
    "`draws` × readings": lambda fit: smooth(10**7),
    "`grid` must": lambda fit: js.kernel_drift(PATH, np.zeros(10**6)),
    "`states` must": lambda fit: MODEL.with_observation(js.Observation(None), states=10**6),
    "`batch_size` must": lambda fit: js.fit(
        MODEL, PATH, optimiser=optax.sgd(1.0), batch_size=HUGE, key=KEY
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_the_message_names_the_count_and_its_limit(message, fit):
    with compilations() as lowered, pytest.raises(ValueError, match="at most") as error:
        CASES[message](fit)
    assert message in str(error.value) and not lowered


def test_jumps_that_would_never_end_are_refused():
    with pytest.raises(ValueError, match="rate × the span"):
        simulate(jumps=js.Jumps(1e15, 1.0))


def test_the_largest_ready_models_that_the_manual_gives_to_newtons_method():
    def size(model):
        return sum(np.size(low) for low, _ in model.bounds.values())

    assert size(js.models.ou(25)) <= 1000 < size(js.models.ou(26))
    assert size(js.models.gbm(43)) <= 1000 < size(js.models.gbm(44))
