"""Curves from real files, and the `jaxsde drift` command."""

import json

import numpy as np
import pytest

import jaxsde as js
from jaxsde._cli.main import main


def test_the_variance_of_a_trading_day_is_not_that_of_its_noise(data):
    ticks = js.read(data / "trades.csv", dt=1, log=True, hours="09:30-16:00")
    curve = js.kernel_diffusion(ticks, bandwidth=1.0)
    # Five-minute returns give 1.0e-4, with a standard error of 16%; ticks give 5.4e-4.
    assert float(curve.integrated_variance) == pytest.approx(1e-4, rel=0.16)


def test_the_command_finds_the_two_wells_of_a_dihedral_angle(data, capsys, tmp_path):
    file, stored = data / "alanine-colvar.txt", tmp_path / "psi.npz"
    flags = ["--column", "psi", "--periodic", "--json", "--save", str(stored)]
    assert main(["drift", str(file), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    grid, mean = np.array(result["grid"]), np.array(result["mean"], float)
    wells = grid[:-1][(mean[:-1] > 0) & (mean[1:] < 0)]

    counts, bins = np.histogram(js.read(file, column="psi").y, 30, (0, 3))
    modes = bins[[counts[:18].argmax(), 18 + counts[18:].argmax()]]
    np.testing.assert_allclose(wells, modes, atol=0.2)
    assert np.isnan(mean[abs(grid + 1.5) < 0.5]).all()  # the molecule never went there

    curve = js.load(stored)
    np.testing.assert_array_equal(curve.to_frame()["mean"], mean)
    np.testing.assert_array_equal(curve.plot().axes[0].lines[-1].get_ydata(), mean)


def test_the_ice_core_has_two_wells_in_the_order_of_its_two_modes(data):
    path = js.read(data / "ngrip.csv", column="Ca", log=True, reverse=True)
    curve = js.kernel_drift(path)
    grid, mean = np.asarray(curve.grid), np.asarray(curve.mean)
    warm, cold = grid[:-1][(mean[:-1] > 0) & (mean[1:] < 0)]
    counts, bins = np.histogram(path.y, 10, (4, 5.5))
    assert warm < bins[counts.argmin()] < cold


@pytest.mark.parametrize("flags", [["--simultaneous"], ["--method", "bayes", "--diffusion"]])
def test_the_command_refuses_a_flag_of_the_other_method(flags, tmp_path, capsys):
    np.savetxt(tmp_path / "y.csv", np.sin(np.arange(50)))
    assert main(["drift", str(tmp_path / "y.csv"), "--dt", "1", *flags]) == 2
    assert "--method" in capsys.readouterr().err
