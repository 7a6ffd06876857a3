"""Strict JAX settings for every test, and access to real data where they are at hand."""

import gc
import json
import os
from pathlib import Path

import jax
import matplotlib
import numpy as np
import optimised
import pytest
from hypothesis import settings

# Compiling is most of a test's time, so XLA is asked for quick code. That holds for a whole
# process, so the tests marked `optimised` run in another.
if not optimised.IS_CHILD:
    jax.config.update("jax_disable_most_optimizations", True)
    if jax.__version_info__ < (0, 11):
        os.environ.setdefault("XLA_FLAGS", optimised.QUICK_FLAGS)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

REAL_DATA = Path(os.environ.get("JAXSDE_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if pyfuncitem.get_closest_marker("optimised") and not optimised.IS_CHILD:
        optimised.report_from_child(pyfuncitem)
        return True


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Linux gives a process 65,530 memory maps, and compiled programs would use them all up."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which are not free to redistribute."""
    if not REAL_DATA.is_dir():
        if "JAXSDE_DATA" in os.environ:
            pytest.fail(f"JAXSDE_DATA names {REAL_DATA}, which is not a folder")
        pytest.skip("the real data files are absent; JAXSDE_DATA names their folder")
    return REAL_DATA


@pytest.fixture(scope="session")
def reference():
    """A function from a name to its simulated table and its estimates by other programs."""
    folder = Path(__file__).parent / "reference"
    values = json.loads((folder / "values.json").read_text())
    return lambda name: (np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True), values)
