"""bmsctl scenario, the campaign's replay and scripts/check-log, as their users run them."""

import json
import runpy

from harness import BUILD_DIR, SOURCE_ROOT, bmsctl, run

DEMO = SOURCE_ROOT / "conf" / "demo.yaml"
CAMPAIGN = BUILD_DIR / "tests" / "campaign" / "campaign"


def test_the_exit_status_tells_a_missed_expectation_from_a_bad_file(tmp_path):
    script = tmp_path / "script.yaml"
    for step, status, text in [("expect: {state: connected}\n  within_s: 5", 0, "Passed"),
                               ("expect: {state: fault}", 1, f"{script}:3:12: at 0.000 s, expected state fault"),
                               ("expect: {state: broken}", 65, f"{script}:3:19: ")]:
        script.write_text(f"version: 1\nsteps:\n- {step}\n")
        result = bmsctl("scenario", script, "--config", DEMO, check=False)
        assert result.returncode == status and text in result.stdout + result.stderr
    assert bmsctl("scenario", script, "--config", tmp_path / "none.yaml", check=False).returncode == 78


def test_json_gives_one_object_for_each_file():
    scripts = sorted((SOURCE_ROOT / "conf" / "scenarios").glob("l*.yaml"))
    lines = bmsctl("scenario", *scripts, "--config", DEMO, "--json").stdout.splitlines()
    assert [(item["file"], item["ok"]) for item in map(json.loads, lines)] == [(str(path), True) for path in scripts]


def test_a_seed_replays_exactly_from_its_saved_files(tmp_path):
    seed = run(CAMPAIGN, "--seed", 7, "--save", tmp_path).stdout
    trace = bmsctl("scenario", tmp_path / "scenario.yaml", "--config", tmp_path / "pack.yaml").stdout.splitlines()[:-1]
    assert len(trace) > 10 and seed.splitlines()[-len(trace):] == trace


def test_the_planted_bugs_still_fit_the_source():
    assert runpy.run_path(SOURCE_ROOT / "tests" / "campaign" / "planted.py")["misfits"]() == []


def test_a_log_comes_out_as_it_went_in_and_trips_where_it_says(tmp_path):
    """The dip at rows 4 and 5 is too short for the delay, but leaves enough behind for row 7 to trip."""
    voltages_v = [3.3001, 3.2807, 3.2513, 2.9404, 2.9111, 3.1002, 2.9305, 2.9207, 2.9009, 3.2]
    log = tmp_path / "made up.csv"
    rows = (f"{100 + 0.7 * row:.1f},{-row},{voltage_v},25\n" for row, voltage_v in enumerate(voltages_v))
    log.write_text("time_s,current_a,voltage_v,temperature_c\n" + "".join(rows))
    output = run(SOURCE_ROOT / "scripts" / "check-log", log, "--limit-v", 3, env={"BUILD_DIR": BUILD_DIR}).stdout
    assert "16 cells at each of 10 rows" in output
    assert "tripped at row 4 (102.1 s, 2.9404 V) and not before" in output
    assert "delay 1.75 s: predicted at row 7" in output
