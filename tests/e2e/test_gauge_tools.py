"""bmsctl replay and bmsd-fit, on logs of a made-up cell whose true charge is known."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from harness import bmsctl

FIT = Path(__file__).resolve().parents[2] / "src/fit/bmsd-fit"
HEADER = "time_s,current_a,voltage_v,temperature_c"


def simulate(currents_a, step_s):
    """A full cell of 2 Ah with 40 milliohms and one RC pair. Returns the log's text and the true charge."""
    soc, lag_v, lines, truth = 1.0, 0.0, [HEADER], []
    for row, current_a in enumerate([0, *currents_a]):
        soc += current_a * step_s / 7200
        lag_v += (0.02 * current_a - lag_v) * (1 - np.exp(-step_s / 45))
        voltage_v = 3.4 + 0.5 * soc + 0.28 * soc ** 3 - 0.4 * np.exp(-30 * soc) + 0.04 * current_a + lag_v
        lines.append(f"{row * step_s},{current_a:.3f},{voltage_v:.4f},25.0")
        truth.append(100 * soc)
    return "\n".join(lines) + "\n", np.array(truth)


def drive(seed):
    return simulate(np.repeat(np.random.RandomState(seed).uniform(-4, 1, 200), 10), 2)


def as_spreadsheet(text):
    rows = [";".join(reversed(line.split(","))).replace(".", ",") for line in text.splitlines()]
    return "\r\n".join(["Cell 7, channel 2", "", rows[0].upper(), *rows[1:5], ";;;", *rows[5:]]).encode("utf-16")


def fit(*arguments):
    return subprocess.run([sys.executable, FIT, *arguments], capture_output=True, text=True,
                          env={**os.environ, "OMP_NUM_THREADS": "1"})


def replay(*arguments):
    return np.genfromtxt(bmsctl("replay", *arguments).stdout.splitlines(), delimiter=",", names=True)


def test_a_profile_fitted_to_spreadsheet_exports_finds_the_charge_in_another_log(workdir):
    logs, profile = workdir / "logs", workdir / "cell.yaml"
    logs.mkdir()
    (logs / "slow.csv").write_text(simulate([-0.1] * 600, 120)[0])
    (logs / "drive.CSV").write_bytes(as_spreadsheet(drive(1)[0]))
    assert fit(logs, "-o", profile, "--plot", workdir / "fit.png").returncode == 0
    assert yaml.safe_load(profile.read_text())["capacity_ah"] == pytest.approx(2, rel=0.005)
    assert (workdir / "fit.png").read_bytes().startswith(b"\x89PNG")

    text, truth = drive(2)
    (workdir / "other.csv").write_bytes(as_spreadsheet(text))
    rows = replay("--profile", profile, "--initial-soc", "70", workdir / "other.csv")
    assert list(rows["time_s"]) == list(range(0, 4002, 2))
    assert np.abs(rows["soc_pct"] - truth)[300:].max() < 1.5
    assert (np.abs(rows["soc_pct"] - truth) <= rows["soc_uncertainty_pct"]).all()
    assert rows["resistance_ohm"][-1] == pytest.approx(0.04, rel=0.15)


@pytest.mark.parametrize("text, cause", [
    ("time_s,current_a,temperature_c\n0,0,25\n", "no header row with the column voltage_v"),
    (f"{HEADER}\n0,0,4100,25\n", "log.csv:2: voltage_v is 4100; write one cell's volts"),
    (f"{HEADER}\n5,0,4,25\n4,0,4,25\n", "log.csv:3: time_s goes backwards"),
    (f"{HEADER}\n0,0,4,25\n1,0,4,25\n", "no log holds a slow discharge"),
], ids=["column", "millivolts", "time", "no sweep"])
def test_the_fit_names_what_is_wrong_and_keeps_the_old_profile(workdir, text, cause):
    (workdir / "log.csv").write_text(text)
    (workdir / "cell.yaml").write_text("old")
    result = fit(workdir / "log.csv", "-o", workdir / "cell.yaml")
    assert (result.returncode, (workdir / "cell.yaml").read_text()) == (65, "old")
    assert cause in result.stderr


@pytest.mark.parametrize("arguments, cause", [
    (["--profile", "nmc"], "add --capacity-ah"),
    (["--profile", "nmv", "--capacity-ah", "2"], "did you mean 'nmc'?"),
    (["--profile", "nmc", "--capacity-ah", "2", "--initial-soc", "120"], "from 0 to 100"),
    (["--profile", "lto", "--capacity-ah", "2"], "name another profile"),
    (["--capacity-ah", "2"], "needs --profile"),
])
def test_replay_names_what_is_wrong(workdir, arguments, cause):
    (workdir / "log.csv").write_text(drive(1)[0])
    result = bmsctl("replay", *arguments, workdir / "log.csv", check=False)
    assert result.returncode != 0 and not result.stdout
    assert cause in result.stderr
