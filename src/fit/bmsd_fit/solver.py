"""Least squares over all logs at once. Where the logs are silent, priors keep the tables smooth and physical."""

import numpy as np
from scipy import linalg, sparse

from .logs import Array
from .model import (GRID, LAST_BENT, LINEAR, OCV_SOC, RESISTANCES, SHAPES, SOC_KNOTS, TEMPERATURE_KNOTS_C,
                    Gradients, Model, Samples, Tables, sum_terms)
from .survey import Run, Survey

ROWS_PER_RUN = 2500
# A log's errors are far from independent: it counts as this many readings.
READINGS = {"drive": 400, "other": 120, "slow": 40}
# What a reading may be off by: a floor, a share of the overpotential, and a slip along the voltage curve.
FLOOR_V, OVERPOTENTIAL_SHARE, SLIP_SOC = 0.002, 0.03, 0.003
# Runs differ in contact resistance and age, and the estimator learns that as it goes.
RUN_RESISTANCE_SIGMA = 0.1
ITERATIONS = 30
PINNED_STIFFNESS = 1e9
ARRHENIUS_K = 3500
START_OHM_AH = 0.012
MIN_SLOPE_V = 0.0001
OCV_STEP_SHARE, OCV_SIGMA_V = 0.3, 0.2
# Without these a slow sweep in the cold, which ends early, is explained by values that no cell has.
CEILINGS = {"hysteresis_v": np.log(0.1), **{name: np.log(50) for name in (*RESISTANCES, "bend_c")}}
# How far a table may leave the first guess: in level, in slope and in curvature by temperature, in slope by charge, and
# in how that slope changes with temperature. The shift is nothing at 25 C by definition.
ARRHENIUS_FREEDOM = (10, 0.15, 0.1, 0.6, 0.07)
FREEDOM = {
    "shift_v": (1e-5, 0.02, 0.004, np.inf, 0.002),
    "hysteresis_v": (10, 1, 0.4, 0.6, 0.28),
    "ohmic_ohm_ah": (10, 1, 0.1, 0.6, 0.07),
    "bend_c": (4, 0.4, 0.1, np.inf, np.inf),
}


def arrhenius() -> Array:
    return ARRHENIUS_K * (1 / (TEMPERATURE_KNOTS_C + 273.15) - 1 / 298.15)


def first_guess(survey: Survey) -> Tables:
    """As fitted: logarithms, but for the LINEAR tables."""
    cold = arrhenius()
    guess = {"ocv_v": survey.ocv_v + 0.015, "shift_v": np.zeros(GRID), "hysteresis_v": np.full(GRID, np.log(0.012)),
             "bend_c": np.log(2) - cold}
    guess.update({name: np.log(START_OHM_AH) + np.outer(cold, np.ones(GRID[1])) for name in RESISTANCES})
    guess["ohmic_ohm_ah"] = np.log(2 * START_OHM_AH) + np.outer(cold / 3, np.ones(GRID[1]))
    return guess


def differences(knots: Array, unit: float, order: int) -> Array:
    """Rows that give the slope or the curvature between knots, per `unit`, weighted by the span of each."""
    rows, at = np.eye(len(knots)), knots / unit
    for _ in range(order):
        spans = np.diff(at)
        rows, at = np.diff(rows, axis=0) / spans[:, None], (at[1:] + at[:-1]) / 2
    return np.asarray(rows * np.sqrt(spans)[:, None])


def prior(name: str, survey: Survey) -> Array:
    """Rows that each measure a departure from the first guess in standard deviations, by 10 K and by 10 % of charge."""
    slope_t, bend_t = (differences(TEMPERATURE_KNOTS_C, 10, order) for order in (1, 2))
    slope_z = differences(SOC_KNOTS, 0.1, 1)
    all_t, all_z = np.eye(GRID[0]), np.eye(GRID[1])
    if name == "ocv_v":
        steps_v = np.diff(survey.ocv_v) + FLOOR_V
        return np.vstack([np.diff(np.eye(len(OCV_SOC)), axis=0) / (OCV_STEP_SHARE * steps_v[:, None]),
                          np.eye(len(OCV_SOC)) / OCV_SIGMA_V])

    level, by_t, curved_t, by_z, twist = FREEDOM.get(name, ARRHENIUS_FREEDOM)
    if len(SHAPES[name]) == 1:
        return np.vstack([all_t / level, slope_t / by_t, bend_t / curved_t])
    anchored = np.kron(all_t[TEMPERATURE_KNOTS_C == 25], all_z) if name == "shift_v" else np.kron(all_t, all_z)
    return np.vstack([anchored / level, np.kron(slope_t, all_z) / by_t, np.kron(bend_t, all_z) / curved_t,
                      np.kron(all_t, slope_z) / by_z, np.kron(slope_t, slope_z) / twist])


def unpack(vector: Array) -> Tables:
    tables, start = {}, 0
    for name, shape in SHAPES.items():
        part = vector[start:start + int(np.prod(shape))].reshape(shape)
        tables[name] = part if name in LINEAR else np.exp(part)
        start += part.size
    return tables


def thin(run: Run) -> Samples:
    """At irregular steps, which cannot fall in with a cycle that repeats."""
    count = len(run.samples.soc)
    return run.samples.take(np.sort(np.random.RandomState(1).permutation(count)[:ROWS_PER_RUN]))


def tolerance_v(samples: Samples, ocv_v: Array) -> Array:
    overpotential_v = samples.voltage_v - np.interp(samples.soc, OCV_SOC, ocv_v)
    slip_v = SLIP_SOC * np.interp(samples.soc, OCV_SOC, np.gradient(ocv_v, OCV_SOC))
    return np.sqrt(FLOOR_V ** 2 + (OVERPOTENTIAL_SHARE * overpotential_v) ** 2 + slip_v ** 2)


class Problem:
    """The unknowns are the tables, then for each run the logarithm of its own resistance against theirs."""

    def __init__(self, survey: Survey) -> None:
        parts = [thin(run) for run in survey.runs]
        counts = np.array([len(part.soc) for part in parts])
        self.model = Model(Samples.join(parts))
        self.by_run = sparse.identity(len(parts), format="csr")[np.repeat(np.arange(len(parts)), counts)]
        self.weights = self.by_run @ np.minimum(1, np.array([READINGS[run.kind] for run in survey.runs]) / counts)
        self.tolerance_v = tolerance_v(self.model.samples, survey.ocv_v)
        guess = first_guess(survey)
        self.start = np.concatenate([*(guess[name].ravel() for name in SHAPES), np.zeros(len(parts))])
        self.ceiling = np.concatenate([*(np.full(guess[name].size, CEILINGS.get(name, np.inf)) for name in SHAPES),
                                       np.full(len(parts), np.inf)])
        priors = [*(prior(name, survey) for name in SHAPES), np.eye(len(parts)) / RUN_RESISTANCE_SIGMA]
        self.stiffness = linalg.block_diag(*(rows.T @ rows for rows in priors))

    def misses(self, vector: Array) -> tuple[Array, Gradients]:
        scale = self.by_run @ np.exp(vector[-self.by_run.shape[1]:])
        voltage_v, gradients = self.model.evaluate(unpack(vector), scale)
        return (self.model.samples.voltage_v - voltage_v) / self.tolerance_v, gradients

    def cost(self, vector: Array) -> float:
        """With a loss that grows only linearly far out, since the last seconds before empty fit no circuit."""
        departure = vector - self.start
        loss = 2 * np.hypot(1, self.misses(vector)[0]) - 2
        return float(self.weights @ loss + departure @ self.stiffness @ departure)

    def linearise(self, vector: Array) -> tuple[Array, Array]:
        tables = unpack(vector)
        misses, gradients = self.misses(vector)
        root = np.sqrt(self.weights / np.hypot(1, misses))
        blocks = []
        for name in SHAPES:
            factor, at = gradients[name]
            block = sparse.diags(factor * root / self.tolerance_v) @ at
            blocks.append(block if name in LINEAR else block @ sparse.diags(tables[name].ravel()))
        fast_v = sum_terms(tables, gradients, RESISTANCES[:LAST_BENT + 1])
        jacobian = sparse.hstack([*blocks, sparse.diags(fast_v * root / self.tolerance_v) @ self.by_run], format="csr")
        return ((jacobian.T @ jacobian).toarray() + self.stiffness,
                jacobian.T @ (misses * root) - self.stiffness @ (vector - self.start))


def solve(survey: Survey) -> Tables:
    """Levenberg-Marquardt on the normal equations, which are small enough to be dense."""
    problem = Problem(survey)
    vector, damping = problem.start, 10.0
    cost = problem.cost(vector)
    for _ in range(ITERATIONS):
        curvature, descent = problem.linearise(vector)
        pinned = np.where((vector >= problem.ceiling) & (descent > 0), PINNED_STIFFNESS, 0)
        while True:
            factors = linalg.cho_factor(curvature + np.diag(damping + pinned))
            trial = np.minimum(vector + linalg.cho_solve(factors, descent), problem.ceiling)
            trial_cost = problem.cost(trial)
            if trial_cost <= cost or damping > 1e8:
                break
            damping *= 5
        gain = 1 - trial_cost / cost
        vector, cost, damping = trial, trial_cost, damping / 3
        if gain < 3e-4:
            break
    tables = unpack(vector)
    ramp_v = MIN_SLOPE_V * np.arange(len(OCV_SOC))
    level_v = tables["ocv_v"] - ramp_v
    tables["ocv_v"] = (np.maximum.accumulate(level_v) + np.minimum.accumulate(level_v[::-1])[::-1]) / 2 + ramp_v
    return tables
