"""`setup` changes a whole process, so each case has its own."""

import os
import subprocess
import sys

import pytest

import jaxsde as js

SHOW = "print(jax.numpy.ones(1).dtype, jax.device_count())"


def run(code, home):
    clean = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    done = subprocess.run(
        [sys.executable, "-c", f"import jax, jaxsde as js\n{code}\n{SHOW}"],
        env=clean | {"XDG_CACHE_HOME": str(home), "JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.split(), done.stderr


def test_it_sets_all_three_and_may_be_run_again(tmp_path):
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    assert run("js.setup(); jax.devices(); js.setup()", tmp_path) == (["float64", str(cores)], "")
    assert list((tmp_path / "jaxsde").iterdir())


def test_a_count_of_devices_that_was_asked_for_stands(tmp_path):
    ask = "import os; os.environ['XLA_FLAGS'] = '--xla_force_host_platform_device_count=5'; "
    assert run(ask + "js.setup(); jax.devices(); js.setup()", tmp_path) == (["float64", "5"], "")


def test_each_option_turns_one_off(tmp_path):
    assert run("js.setup(x64=False, cores=False, cache=False)", tmp_path) == (["float32", "1"], "")
    assert not list(tmp_path.iterdir())


def test_called_late_it_does_what_it_can_and_says_what_it_cannot(tmp_path):
    late = f"jax.numpy.zeros(2); js.setup(cores=3, cache={str(tmp_path / 'own')!r})"
    shown, warned = run(late, tmp_path)
    assert shown == ["float64", "1"] and list((tmp_path / "own").iterdir())
    assert "stay in float32" in warned and "1 of the cores, and not 3" in warned


@pytest.mark.parametrize("options", [{"x64": 1}, {"cores": 0}, {"cache": 3}, {"cache": __file__}])
def test_a_bad_option_is_named(options):
    with pytest.raises((TypeError, ValueError), match=f"`{next(iter(options))}`"):
        js.setup(**options)
