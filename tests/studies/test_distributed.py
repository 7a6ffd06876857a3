"""The same study on several devices, on several hosts, and after being killed."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxsde as js

SCRIPT = [sys.executable, str(Path(__file__).with_name("distributed_study.py"))]
NAMESPACE = ["unshare", "--net", "--map-root-user", "sh", "-c"]
TWO_HOSTS = 'ip link set lo up || exit; "$@" host 1 & "$@" host 0 && wait $!'


def estimates(file):
    return js.load(file).to_frame()["estimate"].to_numpy()


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    file = tmp_path_factory.mktemp("study") / "one.npz"
    subprocess.run([*SCRIPT, file, "1"], check=True, timeout=300)
    assert len(np.unique(estimates(file))) == 301
    return estimates(file)


@pytest.mark.slow
def test_killed_in_a_write_and_resumed_on_three_devices(on_one_device, tmp_path):
    file = tmp_path / "study.npz"
    assert subprocess.run([*SCRIPT, file, "1", "die"], timeout=300).returncode == -signal.SIGKILL
    assert len(js.load(f"{file}.checkpoint")["outcomes"][0].status) == 62
    subprocess.run([*SCRIPT, file, "3"], check=True, timeout=300)
    assert sorted(os.listdir(tmp_path)) == ["study.npz", "study.npz.checkpoint"]
    np.testing.assert_allclose(estimates(file), on_one_device, rtol=1e-12)


def test_two_processes_in_a_network_namespace(on_one_device, tmp_path):
    tools = shutil.which("unshare") and shutil.which("ip")
    if not (tools and subprocess.run([*NAMESPACE, "ip link set lo up"]).returncode == 0):
        if "JAXSDE_FULL" in os.environ:
            pytest.fail("JAXSDE_FULL is set, but no network namespace can be made")
        pytest.skip("needs Linux's `unshare` and `ip`, and the right to make a network namespace")
    file = tmp_path / "study.npz"
    direct = {name: x for name, x in os.environ.items() if not name.lower().endswith("_proxy")}
    subprocess.run(
        [*NAMESPACE, TWO_HOSTS, "sh", *SCRIPT, file, "2"], check=True, timeout=300, env=direct
    )
    np.testing.assert_allclose(estimates(file), on_one_device, rtol=1e-12)
