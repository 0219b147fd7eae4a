"""The cell model of docs/profiles.md, in the form that the fit needs. The daemon's is src/core/management/model.c."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .logs import Array, Log

OCV_SOC = np.linspace(0, 1, 101)
SOC_KNOTS = np.array([0, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 95, 100]) / 100
TEMPERATURE_KNOTS_C = np.array([-30.0, -20, -10, 0, 10, 25, 45])
GRID = (len(TEMPERATURE_KNOTS_C), len(SOC_KNOTS))
LAGS_S = (3.0, 20.0, 120.0, 1000.0)
HYSTERESIS_LAG = 2
HYSTERESIS_SOC = 0.08
RESISTANCES = ("ohmic_ohm_ah", "transfer_ohm_ah", "lag1_ohm_ah", "lag2_ohm_ah", "lag3_ohm_ah", "lag4_ohm_ah")
# Ohmic resistance is linear; the terms up to this one bend with the current, as charge transfer does.
LAST_BENT = 2
SHAPES: dict[str, tuple[int, ...]] = {
    "ocv_v": (len(OCV_SOC),), "shift_v": GRID, "hysteresis_v": GRID, **{name: GRID for name in RESISTANCES},
    "bend_c": GRID[:1],
}
# The others cannot be negative, and are fitted as logarithms.
LINEAR = ("ocv_v", "shift_v")

Tables = dict[str, Array]
# For each table, a factor per sample times an interpolator.
Gradients = dict[str, tuple[Array, sparse.csr_matrix]]


@dataclass
class Samples:
    """Rows of logs, each with everything about its past that the model needs."""

    time_s: Array
    soc: Array
    temperature_c: Array
    voltage_v: Array
    hysteresis: Array
    rates_c: Array  # a row per sample: the current, then the current through each lag

    def take(self, rows: NDArray[np.intp]) -> "Samples":
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def join(parts: list["Samples"]) -> "Samples":
        return Samples(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Samples)))


def follow(targets: Array, exponents: Array, start: float) -> Array:
    """A first-order lag over uneven steps."""
    values = []
    for target, keep in zip(targets.tolist(), np.exp(-exponents).tolist()):
        start = target + (start - target) * keep
        values.append(start)
    return np.array(values)


def trace(log: Log, soc: Array, capacity_ah: float) -> Samples:
    step_s, rate_c = log.step_s, log.current_a / capacity_ah
    # Some testers leave out the moves between pulse sets; then only the reference shows them.
    moved = np.diff(soc, prepend=soc[0])
    unlogged = np.abs(moved - rate_c * step_s / 3600) > 0.005
    lags = [follow(np.where(unlogged, 0, rate_c), step_s / lag_s, 0) for lag_s in LAGS_S]
    net = np.where(unlogged, moved, lags[HYSTERESIS_LAG] * step_s / 3600)
    hysteresis = follow(np.sign(net), np.abs(net) / HYSTERESIS_SOC, 1 if soc[0] > 0.5 else -1)
    return Samples(log.time_s, soc, log.temperature_c, log.voltage_v, hysteresis, np.column_stack([rate_c, *lags]))


def interpolator(knots: Array, values: Array, extend: bool = False) -> sparse.csr_matrix:
    index = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    share = (values - knots[index]) / (knots[index + 1] - knots[index])
    share = share if extend else np.clip(share, 0, 1)
    return sparse.csr_matrix((np.column_stack([1 - share, share]).ravel(), np.column_stack([index, index + 1]).ravel(),
                              2 * np.arange(len(values) + 1)), shape=(len(values), len(knots)))


class Model:
    """Evaluates tables at fixed samples."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.by_temperature = interpolator(TEMPERATURE_KNOTS_C, samples.temperature_c)
        self.on_curve = interpolator(OCV_SOC, samples.soc, extend=True)
        by_soc = interpolator(SOC_KNOTS, samples.soc)
        self.by_both = sparse.kron(self.by_temperature, np.ones((1, GRID[1]))).multiply(
            sparse.kron(np.ones((1, GRID[0])), by_soc)).tocsr()

    def evaluate(self, tables: Tables, fast_scale: Array | float = 1) -> tuple[Array, Gradients]:
        """The voltages and their gradients. `fast_scale` multiplies the terms that act within seconds."""
        rates_c = self.samples.rates_c
        bend_c = self.by_temperature @ tables["bend_c"]
        ones = np.ones_like(bend_c)
        gradients = {"ocv_v": (ones, self.on_curve), "shift_v": (ones, self.by_both),
                     "hysteresis_v": (self.samples.hysteresis, self.by_both)}
        by_bend = np.zeros_like(bend_c)
        for term, name in enumerate(RESISTANCES):
            rate_c = rates_c[:, max(term - 1, 0)]
            if 0 < term <= LAST_BENT:
                ratio = rate_c / bend_c
                rate_c = bend_c * np.arcsinh(ratio)
                by_bend += (self.by_both @ tables[name].ravel()) * (np.arcsinh(ratio) - ratio / np.hypot(1, ratio))
            gradients[name] = (rate_c * (fast_scale if term <= LAST_BENT else 1), self.by_both)
        voltage_v = sum_terms(tables, gradients, tuple(gradients))
        gradients["bend_c"] = (by_bend * fast_scale, self.by_temperature)
        return voltage_v, gradients


def sum_terms(tables: Tables, gradients: Gradients, names: tuple[str, ...]) -> Array:
    return np.asarray(np.sum([gradients[name][0] * (gradients[name][1] @ tables[name].ravel()) for name in names], 0))
