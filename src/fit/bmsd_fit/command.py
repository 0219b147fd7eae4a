"""The command line of bmsd-fit."""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

from .logs import InputError, read_log
from .model import Tables
from .plot import plot_fit
from .profile import guess_chemistry, is_path, misses_v, read_template, write_profile
from .solver import solve
from .survey import Survey, survey_logs

PLOT_TYPES = (".png", ".svg", ".pdf")


def capacity(text: str) -> float:
    if not 0.05 <= float(text) <= 2000:
        raise argparse.ArgumentTypeError("write ampere-hours from 0.05 to 2000")
    return float(text)


def parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bmsd-fit", description="Fit a bmsd cell profile to logs of one cell.")
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG",
                        help="a CSV file with time_s, current_a, voltage_v and temperature_c, or a folder of them")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the profile; default: standard output")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the fit, as PNG, SVG or PDF")
    parser.add_argument("--like", metavar="NAME|FILE",
                        help="the profile to take the limits from; default: the generic one that the voltage suggests")
    parser.add_argument("--capacity-ah", type=capacity, metavar="N", help="default: what the slow discharge gave")
    parser.add_argument("--description", metavar="TEXT")
    return parser.parse_args(argv)


def list_files(paths: list[Path]) -> list[Path]:
    files = []
    for path in paths:
        found = sorted(file for file in path.iterdir() if file.suffix.lower() == ".csv") if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: no .csv file in this folder")
        files += found
    return files


def check_outputs(arguments: argparse.Namespace, files: list[Path]) -> None:
    if arguments.plot and arguments.plot.suffix.lower() not in PLOT_TYPES:
        raise InputError(f"{arguments.plot}: the plot's name must end in one of {', '.join(PLOT_TYPES)}")
    for path in (path for path in (arguments.output, arguments.plot) if path):
        if path.resolve() in (file.resolve() for file in files) or path.suffix.lower() == ".csv":
            raise InputError(f"{path}: that looks like a log, and would be overwritten; name another output")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")


def report(survey: Survey, tables: Tables) -> None:
    print(f"Capacity {survey.capacity_ah:.4f} Ah. The model's voltage error, median and RMS:", file=sys.stderr)
    for run in survey.runs:
        misses_mv = 1000 * np.abs(misses_v(run, tables))
        print(f"{np.median(misses_mv):8.1f} mV {np.sqrt(np.mean(misses_mv ** 2)):8.1f} mV  {run.log.name}",
              file=sys.stderr)


def save(path: Path, text: str) -> None:
    """A profile that is there already survives a full disk."""
    if path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")
        return
    partial = path.resolve().with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path.resolve())
    finally:
        partial.unlink(missing_ok=True)


def run(arguments: argparse.Namespace, shipped: Path) -> None:
    files = list_files(arguments.logs)
    check_outputs(arguments, files)
    survey = survey_logs([read_log(file) for file in files], arguments.capacity_ah)
    like = arguments.like or guess_chemistry(survey)
    template = read_template(like, shipped)
    description = arguments.description or (template.get("description") if is_path(like) else None)

    tables = solve(survey)
    report(survey, tables)
    text = write_profile(survey, tables, template, description or
                         f"Fitted to {len(files)} logs. The limits are those of {like}: check the cell's data sheet.")
    if arguments.output:
        save(arguments.output, text)
    else:
        sys.stdout.write(text)
    if arguments.plot:
        plot_fit(survey, tables, arguments.plot)


def main(argv: list[str], shipped: Path) -> int:
    try:
        run(parse(argv), shipped)
    except InputError as error:
        print(f"bmsd-fit: {error}", file=sys.stderr)
        return os.EX_DATAERR
    except OSError as error:
        print(f"bmsd-fit: {error}", file=sys.stderr)
        return os.EX_IOERR
    return os.EX_OK
