"""Every speed benchmark, or those named: `python benchmarks/run.py [NAME ...]`."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

NAMES = (
    "fits",
    "engine",
    "rewrites",
    "simulation",
    "posterior",
    "levy",
    "drift",
    "scale",
    "many",
    "population",
    "checks",
    "schemes",
    "filters",
    "many_states",
    "lattice",
    "long_running",
    "selection",
    "changes",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark is named {', '.join(unknown)}; there are {', '.join(NAMES)}.")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {libraries}", flush=True)
    # A process for each, and no cache, so that every first call compiles.
    cold = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    cold.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # they may have to share a GPU
    device = "import jax; print(jax.device_count(), '×', jax.devices()[0].device_kind)"
    subprocess.run([sys.executable, "-c", device], env=cold, check=True)
    for name in sys.argv[1:] or NAMES:
        subprocess.run(
            [sys.executable, Path(__file__).with_name(f"{name}.py")], env=cold, check=True
        )
