"""`setup` changes a whole process, so each case has its own."""

import os
import subprocess
import sys
import zlib

import pytest

import jaxsde as js

EXTRA, LIMIT = "--xla_backend_extra_options=", "xla_cpu_small_while_loop_byte_threshold"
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


@pytest.mark.slow
def test_a_count_of_devices_that_was_asked_for_stands(tmp_path):
    ask = "import os; os.environ['XLA_FLAGS'] = '--xla_force_host_platform_device_count=5'; "
    assert run(ask + "js.setup(); jax.devices(); js.setup()", tmp_path) == (["float64", "5"], "")


@pytest.mark.slow
def test_a_damaged_entry_is_replaced(tmp_path):
    work = "js.setup(); print(jax.numpy.sin(0.0), jax.numpy.cos(0.0))"
    run(work, tmp_path)
    short, wrong = (next((tmp_path / "jaxsde").glob(f"jit_{x}-*")) for x in ("sin", "cos"))
    size = short.stat().st_size
    short.write_bytes(short.read_bytes()[: size // 2])
    wrong.write_bytes(wrong.read_bytes()[::-1])
    shown, warned = run(work, tmp_path)
    assert shown[:2] == ["0.0", "1.0"] and not warned and short.stat().st_size > 0.9 * size


@pytest.mark.slow
def test_the_cache_is_trimmed_at_the_start_and_as_it_grows(tmp_path):
    (folder := tmp_path / "jaxsde").mkdir(0o700)
    for name, used in ("old", 1), ("new", 2):
        (file := folder / f"{name}-cache").write_bytes(zlib.compress(bytes(10**5), 0))
        os.utime(file, (used, used))
    code = f"""
import os
js._cache.MOST_BYTES, js._cache._WRITES_BETWEEN_TRIMS = 100_100, 2
js.setup()
print(*(name for name in os.listdir({str(folder)!r}) if name.endswith("-cache")))
jax.numpy.sin(0.0)
"""
    assert run(code, tmp_path)[0][:2] == ["new-cache", "float64"]
    assert not (folder / "new-cache").exists()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="modes are those of Unix")
def test_the_cache_is_closed_to_other_users(tmp_path):
    for name in "jaxsde", "shared":
        (tmp_path / name).mkdir()
        (tmp_path / name).chmod(0o777)
    (planted := tmp_path / "jaxsde" / "planted-cache").write_bytes(zlib.compress(b"code"))
    again = f"js.setup(cache={str(tmp_path / 'shared')!r})"
    shown, _ = run(f"js.setup(); {again}; print(jax.config.jax_compilation_cache_dir)", tmp_path)
    folders = tmp_path / "jaxsde", shown[0], tmp_path / "shared"
    assert [os.stat(x).st_mode & 0o777 for x in folders] == [0o700, 0o700, 0o777]
    assert os.path.dirname(shown[0]) == str(tmp_path / "shared") and not planted.exists()


def test_a_users_own_settings_stand(tmp_path):
    code = f"""
jax.config.update("jax_compilation_cache_dir", {str(tmp_path / "own")!r})
before = dict(jax.config.values)
js.setup(x64=False, cores=False)
assert before == jax.config.values
jax.config.update("jax_persistent_cache_min_compile_time_secs", 5)
js.setup(cache={str(tmp_path / "other")!r})
print(jax.config.jax_persistent_cache_min_compile_time_secs)
"""
    assert float(run(code, tmp_path)[0][0]) == 5 and not (tmp_path / "jaxsde").exists()


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("", f"{EXTRA}{LIMIT}=1000000"),
        ("--a=1", f"--a=1 {EXTRA}{LIMIT}=1000000"),
        (f"{EXTRA}xla_b=2 --a", f"{EXTRA}{LIMIT}=1000000,xla_b=2 --a"),
        (f"{EXTRA}'xla_b=2'", f"{EXTRA}'{LIMIT}=1000000,xla_b=2'"),
        (f"{EXTRA}{LIMIT}=5", f"{EXTRA}{LIMIT}=5"),
        ("flags.txt", "flags.txt"),
    ],
)
def test_fused_loops_join_the_users_own_flags(monkeypatch, given, wanted):
    monkeypatch.setattr("jaxsde._setup._has_started", lambda: False)
    monkeypatch.setenv("XLA_FLAGS", given)
    js.setup(cores=False, cache=False, fuse_loops=False)
    assert os.environ["XLA_FLAGS"] == given
    js.setup(cores=False, cache=False)
    assert os.environ["XLA_FLAGS"] == wanted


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
