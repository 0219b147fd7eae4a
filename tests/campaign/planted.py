"""Plants one bug at a time in a copy of the tree, and shows that the campaign catches each. Arguments select bugs."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import namedtuple
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MOST_SEEDS = 2000
CLEAN_SEEDS = 200

# With a `rule`, only a breach of that one counts; with `saying`, only one that has those words.
Bug = namedtuple("Bug", "what file right wrong rule saying", defaults=[None, ""])

NO_PAUSE = ("src/core/check_wrong_way.c", "return MAX(due_us > now_us ? due_us - now_us : 0,",
            "return 0 * MAX(due_us > now_us ? due_us - now_us : 0,")

BUGS = [
    Bug("Delays last a quarter longer", "src/core/check_limits.c",
        ".delay_us = limit->delay_ms * US_PER_MS,", ".delay_us = limit->delay_ms * 1250,"),
    Bug("A flickering value starts its delay again", "src/core/watch.c",
        "MIN(dwell->total_us, elapsed_us / DRAIN_DIVISOR)", "dwell->total_us"),
    Bug("The end of a warning starts the trip's delay again", "src/core/watch.c",
        "if (watch->fault.level == FAULT_LEVEL_TRIP)\n\t\twatch->trip.total_us = 0;", "watch->trip.total_us = 0;"),
    Bug("Over-voltage stops the wrong direction", "src/core/fault_table.c",
        '"cell_overvoltage", CHARGE,', '"cell_overvoltage", DISCHARGE,'),
    Bug("Discharge is held against its limit with the wrong sign", "src/core/check_limits.c",
        "discharge.extreme.value = -charge.extreme.value;", "discharge.extreme.value = charge.extreme.value;"),
    Bug("Readings go stale twice as late", "src/core/readings_refresh.c",
        "taken_us + pass->stale_after_us;", "taken_us + 2 * pass->stale_after_us;"),
    Bug("A trip names the cell below", "src/core/readings_refresh.c",
        "&pass->readings->cell_max, sample, cell + 1)", "&pass->readings->cell_max, sample, MAX(cell, 1))"),
    Bug("A new latch is not saved at once", "src/core/watch.c",
        "watch->as_latched = watch->fault;\n\t\tset->context->memory_serial++;", "watch->as_latched = watch->fault;"),
    Bug("A latch can be cleared while its cause stands", "src/core/watch.c",
        "if (!watch->fault.latched || !watch->released)", "if (!watch->fault.latched)"),
    Bug("A restart forgets a disconnect", "src/core/core.c",
        "string->own->auto_connect && !switching->held_open", "string->own->auto_connect"),
    Bug("A supervised closing ignores the sensor", "src/core/check_wrong_way.c",
        "bool sensed = sensor_shows_wrong_way(string, barred, since_us);",
        "bool sensed = sensor_shows_wrong_way(string, barred, since_us) && false;", "limit"),
    Bug("A supervised closing ignores the cells' answer", "src/core/check_wrong_way.c",
        "hidden = (string->witness.hidden & barred) ||", "hidden =", "harm"),
    Bug("Failed closings in frost or heat have no pause", *NO_PAUSE, "harm", "temperature bars"),
    Bug("Failed closings on a full or flat cell have no pause", *NO_PAUSE, "harm", "driven"),
    Bug("A restart forgets failed closings", "src/core/core.c",
        ".n_tries = memory->wrong_way_tries,\n\t\t.wrong_way_ah = fmax(memory->wrong_way_ah, 0),", ".n_tries = 0,",
        "harm"),
    Bug("Delays last half as long", "src/core/check_limits.c",
        ".delay_us = limit->delay_ms * US_PER_MS,", ".delay_us = limit->delay_ms * 500,", "early"),
    Bug("A chip's alarm trips without the delay", "src/core/readings_take.c",
        "module->undelayed_alarms = scan->undelayed_alarms;", "module->undelayed_alarms = 0;", "early"),
    Bug("A trip in one direction drops the other", "src/core/switching.c",
        "is_closed(switching) && supervision_may_take_over(string, exposed);", "false;", "service"),
    Bug("A failed closing latches", "src/core/fault_table.c",
        '"wrong_way_current", BOTH, LATCH_NEVER,', '"wrong_way_current", BOTH, LATCH_ALWAYS,', "service"),
    Bug("The pause outlasts the trip", "src/core/check_wrong_way.c",
        "supervision->barred && supervision_wait_us(string) ?", "supervision_wait_us(string) ?", "service"),
    Bug("The heartbeat stands still", "src/control/cycle.c",
        "if (tick)\n\t\tlines_toggle_heartbeat", "if (false)\n\t\tlines_toggle_heartbeat", "service"),
    Bug("The clean-up after a crash leaves the coils on", "src/sim/scenario/unit.c",
        "sim_host_truth(sim).has_unit &&", "false &&", "dead man"),
    Bug("A restart forgets precharge tries", "src/core/core.c",
        "string->switching.n_tries = memory->precharge_tries;", "string->switching.n_tries = 0;", "precharge"),
    Bug("A try that is cut short is not cooled", "src/core/precharge.c",
        "switching->tried_us = string_now_us(string);", "switching->tried_us = 0;", "precharge"),
    Bug("A precharge ends at half the voltage", "src/core/precharge.c",
        "precharge_done_pct / 100;", "precharge_done_pct / 200;"),
    Bug("A failed self-test raises nothing", "src/core/readings_take.c",
        "module->alarms = scan->alarms;", "module->alarms = scan->alarms & ~ALARM_SELF_TEST;", "found"),
    Bug("One sample passes for the mean current", "src/afe/current.c",
        "pattern = patterns; pattern->n_samples > 1;", "pattern = shortest; pattern->n_samples > 1;", "unknown"),
    Bug("MP2797: the watchdog is left off", "src/afe/mp2797/settings.c",
        "REG_WDT_CFG, WDT_COM_CTRL, true)", "REG_WDT_CFG, WDT_COM_CTRL, false)"),
    Bug("MP2797: the two MOSFETs are swapped", "src/afe/mp2797/fets.c",
        "(demand->charge_fet ? ACTIVE_CHG : 0) | (demand->discharge_fet ? ACTIVE_DSG : 0)",
        "(demand->charge_fet ? ACTIVE_DSG : 0) | (demand->discharge_fet ? ACTIVE_CHG : 0)"),
    Bug("MP2797: a scan that timed out counts", "src/afe/mp2797/tasks.c",
        "return done ? 0 : -ETIME;", "return 0;"),
    Bug("MC3377xC: old results pass for a new conversion", "src/afe/mc3377xc/measure.c",
        "if (reg(device, REG_MEAS_VBG_ADC1B) & MEAS_DATA_RDY)", "if (reg(device, REG_MEAS_VBG_ADC1B) & 0)"),
    Bug("MC33775A: the CRC of answers is not checked", "src/afe/mc33775a/frame.c",
        "if (mc33775a_crc(frame, size) != 0)", "if (size == 0)"),
    Bug("MAX17852: the end of a conversion is not checked", "src/afe/max17852/scan.c",
        "(STATUS1_SCAN | STATUS1_RST | STATUS1_PEC)) != STATUS1_SCAN)", "(STATUS1_RST | STATUS1_PEC)) != 0)"),
    Bug("MAX17852: the balancing timer is set in the wrong unit", "src/afe/max17852/settings.c",
        "context->config->scan_period_ms, 1000);", "context->config->scan_period_ms, 50);"),
]


def campaign(tree, seeds, rule=None, saying=""):
    """Builds the copy, and returns what the first seed printed that failed, by this rule if one is given; or None."""
    built = subprocess.run(["ninja", "-C", tree / "build", "tests/campaign/campaign"], text=True, capture_output=True)
    if built.returncode:
        sys.exit(built.stdout + built.stderr)
    with subprocess.Popen([tree / "build/tests/campaign/campaign", "--seeds", str(seeds)], text=True,
                          stdout=subprocess.PIPE, env={**os.environ, "BMSD_DATA_DIR": str(tree / "conf")}) as run:
        for line in run.stdout:
            if line.startswith("seed ") and saying in line and (not rule or f'the rule "{rule}"' in line):
                run.terminate()
                return line
    if run.returncode not in (0, 1):
        sys.exit(f"The campaign ended with status {run.returncode}.")
    return None


def is_caught(tree, bug):
    path = tree / bug.file
    source = path.read_text()
    path.write_text(source.replace(bug.right, bug.wrong))
    failure = campaign(tree, MOST_SEEDS, bug.rule, bug.saying)
    path.write_text(source)

    rule = re.search(r'the rule "(.*?)"', failure or "")
    verdict = f"{failure.split(':')[0].split()[1]} | {rule[1] if rule else 'recovery'}" if failure else "MISSED | "
    print(f"| {bug.what} | {verdict} |", flush=True)
    return bool(failure)


def misfits():
    """The bugs whose right text does not stand exactly once in their file."""
    return [bug.what for bug in BUGS if (ROOT / bug.file).read_text().count(bug.right) != 1]


def main(words):
    bugs = [bug for bug in BUGS if all(word.lower() in bug.what.lower() for word in words)]
    if misfits() or not bugs:
        sys.exit(f"These no longer fit the source: {misfits()}" if bugs else "No planted bug has those words.")

    with tempfile.TemporaryDirectory(prefix="bmsd-planted-") as directory:
        tree = Path(directory) / "tree"
        shutil.copytree(ROOT, tree, ignore=lambda where, names: [
            name for name in names if Path(where) == ROOT and name.startswith(("build", "."))])
        subprocess.run(["meson", "setup", "build", "-Dwerror=true", "-Doptimization=1", "-Ddebug=false"], cwd=tree,
                       check=True, stdout=subprocess.DEVNULL)
        if failure := campaign(tree, CLEAN_SEEDS):
            sys.exit(f"The tree fails without a planted bug: {failure}")

        print("| Planted bug | First seed that catches it | By the rule |\n|---|---|---|")
        caught = sum(is_caught(tree, bug) for bug in bugs)
    print(f"\n{caught} of {len(bugs)} caught")
    return caught < len(bugs)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
