"""Running the tests marked `optimised` as users run: with no flag, and no code compiled before."""

import functools
import os
import subprocess
import sys
import tempfile
from xml.etree import ElementTree

import pytest

IS_CHILD = "JAXSDE_OPTIMISED" in os.environ
QUICK_FLAGS = "--xla_cpu_use_fusion_emitters=false"
# The tests are named, so the default of leaving out slow ones must not apply again.
_PYTEST = sys.executable, "-m", "pytest", "-pno:cacheprovider", "-m", "optimised"


def report_from_child(test):
    """Pass, fail or skip as the test did in one process with its file's other such tests."""
    marked = (each for each in test.session.items if each.get_closest_marker("optimised"))
    names = tuple(each.nodeid for each in marked if each.path == test.path)
    cases, output = _run(test.config.rootpath, names)
    if test.name not in cases:
        pytest.fail(f"The optimised process did not finish:\n{output}", pytrace=False)
    for outcome in cases[test.name]:
        if outcome.tag in ("failure", "error"):
            pytest.fail(outcome.text or outcome.get("message"), pytrace=False)
        if outcome.tag == "skipped":
            pytest.skip(outcome.get("message"))


@functools.cache
def _run(root, names):
    inherited = {k: x for k, x in os.environ.items() if x != QUICK_FLAGS and "PYTEST" not in k}
    with tempfile.TemporaryDirectory() as folder:
        report = f"{folder}/report.xml"
        child = subprocess.run(
            [*_PYTEST, f"--junitxml={report}", *names],
            cwd=root,
            env=inherited | {"JAXSDE_OPTIMISED": "1"},
            capture_output=True,
            text=True,
        )
        cases = ElementTree.parse(report).iter("testcase") if child.returncode in (0, 1) else ()
    return {case.get("name"): case for case in cases}, child.stdout + child.stderr
