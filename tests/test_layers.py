"""Imports point downward only, and importing the package changes nothing."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsde

MATHEMATICS = ("_core", "_likelihoods", "_levy", "_simulation", "models")
ESTIMATORS = ("_optimisation", "_estimation", "_bayes", "_drift", "_diagnostics")
HOST = ("_input", "_storage", "_studies", "_reports", "_cli")
LAYERS = {
    name: rank for rank, names in enumerate((MATHEMATICS, ESTIMATORS, HOST)) for name in names
}
HOST_ONLY = {"pandas", "matplotlib", "warnings", "tqdm", "pathlib", "os", "sys"}
HOST_CALLS = {"print", "open", "pure_callback", "io_callback", "callback", "error_if", "enable_x64"}
PACKAGE = Path(jaxsde.__file__).parent


def test_every_folder_has_a_layer():
    assert {file.parent.name for file in PACKAGE.glob("*/*.py")} == set(LAYERS)


@pytest.mark.parametrize("folder", MATHEMATICS + ESTIMATORS)
def test_lower_layers_keep_to_themselves(folder):
    for file in (PACKAGE / folder).glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Call):
                assert ast.unparse(node.func).rpartition(".")[2] not in HOST_CALLS, file
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                for name in [module] if module else [alias.name for alias in node.names]:
                    root = name.partition(".")[0]
                    assert level or root not in {*HOST_ONLY, "jaxsde"}, (file, name)
                    assert level < 2 or LAYERS[root] <= LAYERS[folder], (file, name)


def test_importing_is_light_and_changes_no_setting():
    code = """
import sys, jax
before = dict(jax.config.values)
import jaxsde
assert before.items() <= jax.config.values.items()
assert not {"numpyro", "optax", "pandas", "matplotlib"} & set(sys.modules)
# This fails if importing has started JAX's backend.
jax.config.update("jax_num_cpu_devices", 3)
print(jax.device_count("cpu"))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3\n"
