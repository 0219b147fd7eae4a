"""Draws the fitted curves, and every log against the model."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .model import OCV_SOC, RESISTANCES, SOC_KNOTS, TEMPERATURE_KNOTS_C, Tables
from .profile import misses_v
from .survey import Survey

COLUMNS = 3


def plot_fit(survey: Survey, tables: Tables, path: Path) -> None:
    rows = math.ceil((len(survey.runs) + 2) / COLUMNS)
    figure = Figure(figsize=(5 * COLUMNS, 2.8 * rows), layout="constrained")
    curve, resistance, *panels = (figure.add_subplot(rows, COLUMNS, i + 1) for i in range(len(survey.runs) + 2))

    curve.plot(100 * OCV_SOC, tables["ocv_v"])
    curve.set(title="Rested voltage at 25 °C", xlabel="charge, %", ylabel="V")
    steady_ohm = np.sum([tables[name] for name in RESISTANCES], axis=0) / survey.capacity_ah
    for celsius, steady in zip(TEMPERATURE_KNOTS_C, steady_ohm):
        resistance.semilogy(100 * SOC_KNOTS, 1000 * steady, label=f"{celsius:.0f} °C")
    resistance.set(title="Resistance to a steady current", xlabel="charge, %", ylabel="mΩ")
    resistance.legend(fontsize="x-small", ncol=2)

    for panel, run in zip(panels, survey.runs):
        hours = (run.log.time_s - run.log.time_s[0]) / 3600
        panel.plot(hours, run.log.voltage_v, linewidth=0.6, label="measured")
        panel.plot(hours, run.log.voltage_v - misses_v(run, tables), linewidth=0.6, alpha=0.7, label="model")
        panel.set_title(run.log.name, parse_math=False)
        panel.set(xlabel="hours", ylabel="V")
    panels[0].legend(fontsize="x-small")
    figure.savefig(path, dpi=90)
