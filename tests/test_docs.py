"""The examples in the docstrings, the README and the manual."""

import doctest
import functools
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxsde as js

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]
SCOPE = {"js": js, "jax": jax, "jnp": jnp, "np": np}


@pytest.mark.parametrize("name", sorted(set(js.__all__) - {"models", "EstimationWarning"}))
def test_a_public_name_has_an_example_that_works_under_strict_promotion(name):
    examples = doctest.DocTestFinder().find(getattr(js, name), name, globs=SCOPE)
    runner = doctest.DocTestRunner(verbose=False)
    with jax.numpy_dtype_promotion("strict"):
        results = [runner.run(example) for example in examples]
    assert sum(each.attempted for each in results) > 0
    assert not any(each.failed for each in results)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The tests share one process, whose devices and cache a page may not change.
    monkeypatch.setattr(js, "setup", functools.partial(js.setup, cores=False, cache=False))
    scope = {"__name__": "__main__"}
    with jax.numpy_rank_promotion("allow"):
        for block in BLOCK.findall(page.read_text("utf-8")):
            exec(compile(block, page.name, "exec"), scope)
    plt.close("all")
    assert scope["js"] is js
