"""Works out what each log is: the capacity, the state of charge of every row, and a first voltage curve."""

from dataclasses import dataclass

import numpy as np

from .logs import Array, InputError, Log
from .model import OCV_SOC, Samples, trace

SLOW_MIN_S = 4 * 3600
# A slow sweep in the cold stops early; a warm one is taken to span the whole range.
WARM_C = 20
# In a log at least this dense, what the model misses can be told apart by time scale.
DENSE_STEP_S = 5
NEAR_END_SOC = 0.1


@dataclass
class Run:
    log: Log
    samples: Samples
    kind: str  # "slow", "drive" or "other"


@dataclass
class Survey:
    capacity_ah: float
    ocv_v: Array
    runs: list[Run]


def sweep(log: Log, sign: int) -> slice | None:
    """The longest stretch of steady current in this direction, if it lasts for hours."""
    flowing = sign * log.current_a > 0.2 * np.abs(log.current_a).max()
    edges = np.flatnonzero(np.diff(flowing, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    start, end = max(edges.tolist(), key=lambda edge: float(log.time_s[edge[1] - 1] - log.time_s[edge[0]]))
    current_a = log.current_a[start:end]
    steady = np.std(current_a) < 0.2 * abs(np.mean(current_a))
    return slice(start, end) if steady and log.time_s[end - 1] - log.time_s[start] > SLOW_MIN_S else None


def reference_sweep(logs: list[Log]) -> tuple[Log, slice]:
    found = [(log, rows) for log in logs if (rows := sweep(log, -1))]
    if not found:
        raise InputError("no log holds a slow discharge; add one at a steady current from full to empty that takes "
                         "over 4 hours, with discharge current negative")
    log, rows = min(found, key=lambda pair: abs(float(np.mean(pair[0].temperature_c)) - 25))
    if log.voltage_v[rows][-1] >= log.voltage_v[rows][0]:
        raise InputError(f"{log.name}: the voltage rises under a negative current; positive current must charge")
    return log, rows


def counted_soc(log: Log, capacity_ah: float, ocv_v: Array) -> Array:
    """Counts from the end at which the cell is full, or failing that from where its first voltage puts it."""
    moved = log.charge_ah / capacity_ah
    first, last = np.interp(log.voltage_v[[0, -1]], ocv_v, OCV_SOC)
    if moved[-1] > 0.5 and last > 1 - NEAR_END_SOC and not sweep(log, 1):
        return moved + 1 - float(moved[-1])
    loaded = log.current_a[0] < -0.05 * capacity_ah
    return moved + (1.0 if first > 1 - NEAR_END_SOC or loaded else 0.0 if first < NEAR_END_SOC else float(first))


def stretch_slow_charge(log: Log, soc: Array, full_v: float) -> Array:
    """A tester's counter drifts over a day, so a warm slow charge that reaches the top is made to end at full."""
    rows = sweep(log, 1)
    if not rows or np.mean(log.temperature_c) < WARM_C or log.voltage_v[rows][-1] < full_v:
        return soc
    start, end = soc[rows][0], soc[rows][-1]
    return np.concatenate([soc[:rows.start], start + (soc[rows.start:] - start) * (1 - start) / (end - start)])


def classify(log: Log) -> str:
    if sweep(log, 1) or sweep(log, -1):
        return "slow"
    return "drive" if np.mean(log.step_s) < DENSE_STEP_S / 2 else "other"


def survey_logs(logs: list[Log], capacity_ah: float | None) -> Survey:
    log, rows = reference_sweep(logs)
    drawn_ah = log.charge_ah[rows.start] - log.charge_ah[rows]
    capacity_ah = capacity_ah or float(drawn_ah[-1])
    ocv_v = np.maximum.accumulate(np.interp(1 - OCV_SOC, drawn_ah / capacity_ah, log.voltage_v[rows]))

    runs = []
    for log in logs:
        soc = log.soc_ref if log.soc_ref is not None else counted_soc(log, capacity_ah, ocv_v)
        if soc.min() < -NEAR_END_SOC or soc.max() > 1 + NEAR_END_SOC:
            raise InputError(f"{log.name}: its charge runs from {soc.min():.0%} to {soc.max():.0%} of "
                             f"{capacity_ah:.3f} Ah; check the current's sign and unit, or add a soc_ref column")
        runs.append(Run(log, trace(log, stretch_slow_charge(log, soc, ocv_v[-1]), capacity_ah), classify(log)))
    if all(run.kind == "slow" for run in runs):
        raise InputError("every log is a slow sweep; add one with pulses or a changing load, to show the resistances")
    return Survey(capacity_ah, ocv_v, runs)
