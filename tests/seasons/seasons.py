"""Plays a week of each season on each pack, and fails on a latch, on harm, or on a load that goes unserved."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import weeks

HERE = Path(__file__).resolve().parent
PACKS = ("home-fets", "home-contactors", "vehicle-fets", "vehicle-contactors")
WEEK_H = 168
MOST_UNSERVED_S = 60
MOST_JOBS = 64
MOST_SEED = 10 ** 9


def whole_number(least, most):
    def parse(text):
        if not text.isdecimal() or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"write a whole number from {least} to {most}")
        return int(text)
    return parse


def parse_options():
    parser = argparse.ArgumentParser(prog="scripts/seasons", description=__doc__)
    parser.add_argument("--bmsctl", required=True, help=argparse.SUPPRESS)
    parser.add_argument("--pack", action="append", choices=PACKS, help="only this one; may be repeated")
    parser.add_argument("--season", action="append", choices=list(weeks.NOON_A), help="the same")
    parser.add_argument("--hours", type=whole_number(1, WEEK_H), default=WEEK_H, help="only the start of each week")
    parser.add_argument("--seed", type=whole_number(0, MOST_SEED), default=1, help="draws other loads and times")
    parser.add_argument("--jobs", type=whole_number(1, MOST_JOBS), default=min(os.cpu_count() or 1, MOST_JOBS))
    parser.add_argument("--save", type=Path, metavar="DIRECTORY", help="keeps each week's scenario there")
    return parser.parse_args()


def play(options, directory, pack, season):
    script = directory / f"{pack}-{season}.yaml"
    script.write_text(weeks.scenario(pack.split("-")[0], season, options.seed, options.hours))
    command = [options.bmsctl, "scenario", script, "--config", HERE / f"{pack}.yaml"]
    result = subprocess.run([*command, "--json"], text=True, capture_output=True)
    if result.returncode not in (0, 1):
        sys.exit(f"{pack} in {season} cannot be played: {result.stderr}")
    return json.loads(result.stdout)


def objection(outcome):
    if not outcome["ok"]:
        return outcome["failure"]
    if outcome["latches"]:
        return "a fault has latched"
    if outcome["unserved_s"] > MOST_UNSERVED_S:
        return f"the load went unserved for more than {MOST_UNSERVED_S} s"
    return None


def print_row(pack, season, outcome):
    print(f"| {pack} | {season} | {outcome['simulated_s'] / 3600:.0f} | {outcome['trips']} | {outcome['latches']} | "
          f"{outcome['barred_charge_pct']:.3f} | {outcome['unserved_s']:.1f} | "
          f"{'FAILED' if objection(outcome) else 'passed'} |", flush=True)


def play_all(options, directory):
    runs = [(pack, season) for pack in options.pack or PACKS for season in options.season or weeks.NOON_A]
    failures = []

    print("| Pack | Season | Hours | Trips | Latches | Barred charge, % a day | Unserved, s | Verdict |")
    print("|---|---|--:|--:|--:|--:|--:|---|", flush=True)
    with ThreadPoolExecutor(options.jobs) as pool:
        for (pack, season), outcome in zip(runs, pool.map(lambda run: play(options, directory, *run), runs)):
            print_row(pack, season, outcome)
            if objection(outcome):
                failures.append(f"{pack} in {season}: {objection(outcome)}")
    return len(runs), failures


def cpu_s():
    times = os.times()
    return times.children_user + times.children_system


def main():
    options, began_s, began_cpu_s = parse_options(), time.monotonic(), cpu_s()

    with tempfile.TemporaryDirectory(prefix="bmsd-seasons-") as scratch:
        directory = options.save or Path(scratch)
        try:
            directory.mkdir(parents=True, exist_ok=True)
            n_runs, failures = play_all(options, directory)
        except OSError as error:
            sys.exit(f"{error.filename}: {error.strerror}")
    print("", *failures, sep="\n")
    print(f"{n_runs - len(failures)} of {n_runs} passed, in {time.monotonic() - began_s:.0f} s "
          f"and {cpu_s() - began_cpu_s:.0f} s of CPU")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
