"""Reads the profile that lends its limits, and writes the fitted one."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np

from .logs import Array, InputError, decode
from .model import LINEAR, SOC_KNOTS, TEMPERATURE_KNOTS_C, Model, Tables
from .survey import Run, Survey

# By name, so that checking the types does not need stubs for it.
yaml = importlib.import_module("yaml")

VERSION = 1
LENT_KEYS = ("full_v", "float_v", "empty_v", "deep_discharge_v", "charge_rate_c", "discharge_rate_c", "limits")
WIDTH = 120
# The generic profile for a cell, by the highest voltage that it has at half charge.
CHEMISTRIES = ((2.8, "lto"), (3.45, "lfp"), (np.inf, "nmc"))
# Standard deviations for a cell of the kind that was measured, which is never quite the one that was.
LEAST_TOLERANCE_V = 0.003
TOLERANCES_PCT = {"soc_pct": 1.25, "soc_per_c_pct": 0, "resistance_pct": 25, "capacity_pct": 2}


def guess_chemistry(survey: Survey) -> str:
    return next(name for highest_v, name in CHEMISTRIES if survey.ocv_v[len(survey.ocv_v) // 2] < highest_v)


def is_path(name: str) -> bool:
    return "/" in name or "." in name


def read_template(name: str, shipped: Path) -> dict[str, Any]:
    path = Path(name) if is_path(name) else shipped / f"{name.lower()}.yaml"
    if not is_path(name) and not path.exists():
        names = ", ".join(sorted(file.stem for file in shipped.glob("*.yaml")))
        raise InputError(f"no profile is called {name}; write one of {names}, or a path")
    try:
        template = yaml.safe_load(decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from error
    missing = [key for key in LENT_KEYS if not isinstance(template, dict) or key not in template]
    if missing or template.get("version") != VERSION:
        raise InputError(f"{path}: not a profile of version {VERSION}; it lacks {', '.join(missing) or 'that version'}")
    return dict(template)


def misses_v(run: Run, tables: Tables) -> Array:
    return run.samples.voltage_v - Model(run.samples).evaluate(tables)[0]


def tolerance(survey: Survey, tables: Tables) -> dict[str, float]:
    """Only logs with a changing current show the resistances, so theirs are the temperatures that were measured."""
    runs = [run for run in survey.runs if run.kind != "slow"]
    temperatures_c = np.concatenate([run.log.temperature_c for run in runs])
    best_v = min(float(np.median(np.abs(misses_v(run, tables)))) for run in runs)
    return {"voltage_v": round(max(LEAST_TOLERANCE_V, best_v), 4), **TOLERANCES_PCT,
            "coldest_c": round(float(temperatures_c.min())), "hottest_c": round(float(temperatures_c.max()))}


def rounded(name: str, table: Array) -> Any:
    """To a tenth of a millivolt, or to three figures."""
    if name in LINEAR:
        return (np.round(table, 4) + 0.0).tolist()
    return np.vectorize(lambda value: round(float(f"{value:.3g}"), 4))(table).tolist()


def write_profile(survey: Survey, tables: Tables, template: dict[str, Any], description: str) -> str:
    model = {"soc_pct": [round(100 * soc) for soc in SOC_KNOTS],
             "temperature_c": [round(celsius) for celsius in TEMPERATURE_KNOTS_C],
             **{name: rounded(name, table) for name, table in tables.items() if name != "ocv_v"}}
    sections: list[dict[str, Any]] = [
        {"version": VERSION, "description": description},
        {key: template[key] for key in LENT_KEYS},
        {"capacity_ah": round(survey.capacity_ah, 4), "tolerance": tolerance(survey, tables),
         "ocv": {"voltage_v": rounded("ocv_v", tables["ocv_v"])}, "model": model},
    ]
    # Only a collection that holds no other is written on one line, so the first section must say how it wants it.
    return "\n".join(yaml.safe_dump(section, sort_keys=False, default_flow_style=None if index else False,
                                    width=WIDTH - 10, allow_unicode=True) for index, section in enumerate(sections))
