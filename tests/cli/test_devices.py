"""`jaxsde devices`, on a machine that may have no accelerator."""

import json
from types import SimpleNamespace

import pytest

from jaxsde._cli import devices


@pytest.mark.slow
def test_an_accelerators_program_agrees_with_the_cpus(run):
    status, printed, _ = run("devices", "--paths", 2, "--json")
    rows = json.loads(printed)["rows"]
    assert status == 0 and len(rows) == 3
    assert all(float(row[-1]) < 1e-4 and float(row[1]) > 0 for row in rows)


@pytest.mark.parametrize("wrong", [1.02, float("nan")])
def test_a_device_that_disagrees_fails(run, monkeypatch, wrong):
    def measured(value):
        return {"Some work": {"seconds": 1.0, "values": [5.0, value], "units": 1.0}}

    on_cpu = SimpleNamespace(returncode=0, stdout=json.dumps(measured(1.0)))
    monkeypatch.setattr(devices.subprocess, "run", lambda *_, **__: on_cpu)
    monkeypatch.setattr(devices, "measure", lambda _: measured(wrong))
    status, printed, _ = run("devices")
    assert status == 1 and "Some work: the results differ" in printed
