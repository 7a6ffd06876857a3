"""Imports point downward only, and importing the package changes nothing."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import jaxsde

# From the bottom up. A folder imports only those before it, so no two import each other.
GROUND = ("_numerics", "_compiler")
LOWER = (
    *("_version", *GROUND),
    *("_data", "_model", "_levy", "_schemes", "_filters", "_likelihoods", "_simulation", "models"),
    "_objective",
    *("_optimisation", "_inference", "_estimation", "_curves", "_bayes", "_diagnostics"),
)
HOST = (
    "_cache",
    "_setup",
    "_input",
    "_storage",
    "_studies",
    "_reports",
    "_auto",
    "_papers",
    "_cli",
)
ORDER = LOWER + HOST
FILES = {"_version", "_cache", "_setup"}
HOST_ONLY = {"pandas", "matplotlib", "warnings", "tqdm", "pathlib", "os", "sys", "jaxsde"}
HOST_CALLS = {"print", "open", "pure_callback", "io_callback", "callback", "error_if", "enable_x64"}
PACKAGE = Path(jaxsde.__file__).parent


def nodes(folder):
    for file in (PACKAGE / folder).rglob("*.py"):
        yield from ((file, node) for node in ast.walk(ast.parse(file.read_text("utf-8"))))


def imports(folder):
    """Each file with the parts of a name that it imports, and whether that is the package's own."""
    for file, node in nodes(folder):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            here = file.relative_to(PACKAGE).parts[:-level] if level else ()
            for name in [module] if module else [alias.name for alias in node.names]:
                yield file, (*here, *name.split(".")), level > 0


def test_every_folder_has_a_layer():
    assert {file.parent.name for file in PACKAGE.glob("*/*.py")} == set(ORDER) - FILES


@pytest.mark.parametrize("folder", ORDER[1:])
def test_imports_point_downward(folder):
    for file, parts, own in imports(folder):
        assert not own or ORDER.index(parts[0]) <= ORDER.index(folder), (file, parts)


@pytest.mark.parametrize("folder", GROUND)
def test_mathematics_and_compiling_know_nothing_of_each_other(folder):
    assert {parts[0] for _, parts, own in imports(folder) if own} == {folder}


def test_no_files_import_each_other_in_a_circle():
    graph = defaultdict(set)
    for folder in ORDER:
        for file, parts, own in imports(folder):
            graph[file.relative_to(PACKAGE).with_suffix("").parts] |= {parts} if own else set()
    assert len(graph) > 200
    TopologicalSorter(graph).prepare()


def test_only_the_objective_knows_of_its_fast_forms():
    for folder in set(ORDER) - {"_objective"}:
        assert ("_objective", "fast") not in [parts[:2] for _, parts, _ in imports(folder)]


@pytest.mark.parametrize(
    "folder", sorted(set(ORDER) - {"_compiler", "_optimisation", "_estimation"})
)
def test_only_the_driver_switches_between_numpy_and_jax_unseen(folder):
    for file, node in nodes(folder):
        assert not (isinstance(node, ast.alias) and node.name == "xp"), file


def test_the_papers_use_the_public_interface_alone():
    for file, parts, own in imports("_papers"):
        assert parts[0] == "_papers" if own else parts[0] != "jaxsde" or len(parts) == 1, file
    for file, node in nodes("_papers"):
        if isinstance(node, ast.ImportFrom):
            assert node.module != "jaxsde", file
        if isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)) != "self":
            assert not node.attr.startswith("_"), (file, node.attr)
            assert owner != "js" or node.attr in jaxsde.__all__, (file, node.attr)


@pytest.mark.parametrize(("one", "other"), [("kernel", "basis"), ("basis", "kernel")])
def test_the_two_kinds_of_curve_stand_apart(one, other):
    assert ("_curves", other) not in [parts[:2] for _, parts, _ in imports(f"_curves/{one}")]


@pytest.mark.parametrize("folder", LOWER[1:])
def test_only_the_host_touches_the_world(folder):
    for file, parts, own in imports(folder):
        assert own or parts[0] not in HOST_ONLY, (file, parts)
    for file, node in nodes(folder):
        if isinstance(node, ast.Call):
            assert ast.unparse(node.func).rpartition(".")[2] not in HOST_CALLS, file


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
