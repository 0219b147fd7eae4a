"""bmsctl as people and scripts use it."""

import contextlib
import csv
import json
import os
import subprocess
import termios

import pytest

from harness import BUILD_DIR, SOURCE_ROOT, bmsctl, chain, module, pack, string, write_config
from harness.process import environment


def assert_fails(done, status, cause):
    assert (done.returncode, done.stdout) == (status, "") and cause in done.stderr, done


def test_check_needs_no_daemon_and_points_at_the_mistake(workdir):
    good = write_config(workdir / "good.yaml", pack())
    assert "1 string, 1 module, 16 cells" in bmsctl("check", good).stdout
    assert json.loads(bmsctl("--json", "check", good).stdout)["ok"]

    bad = write_config(workdir / "bad.yaml", pack(scan_period_ms="soon"))
    assert_fails(bmsctl("check", bad, check=False), 78, f"{bad}:3:")
    verdict = json.loads(bmsctl("check", bad, "--json", check=False).stdout)
    assert not verdict["ok"] and len(verdict["problems"]) == 1
    assert_fails(bmsctl("check", workdir / "absent.yaml", check=False), 78, "absent.yaml")


@pytest.mark.parametrize("arguments, cause", [
    ([], "Usage:"),
    (["stauts"], 'did you mean "status"'),
    (["status", "now"], "unexpected argument now"),
    (["disconnect", "--strnig", "left"], "unknown option --strnig"),
    (["disconnect", "--string", ""], "a value is missing"),
    (["disconnect", "--string"], "a value is missing"),
    (["registers", "--module=-1"], "whole number from 1"),
    (["i2c", "0x80"], "at most 127"),
    (["output", "fan", "maybe"], "on or off"),
    (["chip", "x", "y" * 128], "at most 127 bytes"),
])
def test_a_wrong_command_line_is_refused_before_anything_is_sent(arguments, cause):
    assert_fails(bmsctl(*arguments, check=False), 64, cause)


def test_help_and_the_manual_cover_what_there_is():
    assert bmsctl("--version").stdout.startswith("bmsctl ")
    listing = bmsctl("--help").stdout
    assert "self-test" in listing and "reference" not in listing
    assert "Usage: bmsctl balance on|off|auto" in bmsctl("balance", "--help").stdout
    assert "strings" in json.loads(bmsctl("schema").stdout)["properties"]
    assert bmsctl("reference", "values").stdout == (SOURCE_ROOT / "docs" / "values.md").read_text()


def test_output_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        assert subprocess.run([BUILD_DIR / "src" / "bmsctl", "schema"], stdout=full).returncode == 74


def test_a_missing_bus_and_a_missing_daemon_are_told_apart(session_bus):
    assert_fails(bmsctl("status", check=False), 69, "no connection to the system bus")
    assert_fails(bmsctl("--user", "status", env=session_bus.client_env, check=False), 69, "bmsd is not running")


def test_a_trip_can_be_followed_from_status_to_its_black_box(start_daemon):
    daemon = start_daemon(pack(storage={"black_box_after_s": 1}))
    daemon.wait_for_state("connected")
    status = daemon.bmsctl("status").stdout
    assert status.startswith("test: connected (simulated)\n") and status.endswith("No faults.\n")

    daemon.sim("cell 3 voltage 3.8")
    fault = daemon.wait_for_fault("cell_overvoltage", "trip")
    assert "TRIP: cell_overvoltage" in daemon.bmsctl("faults").stdout
    assert fault["code"] in [fault["code"] for fault in daemon.json("faults")["faults"]]
    limit, = (row for row in daemon.bmsctl("status").stdout.splitlines() if "Charge current" in row)
    assert limit.split()[2:5] == ["0.0", "A", daemon.status()["charge_current_limit_reason"].split()[0]]
    highest, = (row.split() for row in daemon.bmsctl("cells").stdout.splitlines() if "highest" in row)
    assert highest[:2] == ["3", "1"] and float(highest[2]) == pytest.approx(3.8, abs=0.005)
    assert_fails(daemon.bmsctl("clear-faults", check=False), 1, "cause has not gone")
    assert "clear_faults" in daemon.bmsctl("events", "--count", 3).stdout
    assert len(daemon.json("events", "--count", 2)["events"]) == 2

    box = daemon.wait_for(lambda: daemon.json("blackbox")["black_boxes"])[0]
    assert box["code"] in daemon.bmsctl("blackbox").stdout
    rows = list(csv.reader(daemon.bmsctl("blackbox", box["seq"]).stdout.splitlines()))
    assert len(rows) > box["scans"] > 0
    assert_fails(daemon.bmsctl("blackbox", 9999, check=False), 1, "9999")


def test_strings_are_picked_by_name(start_daemon):
    other = chain(bus={"type": "i2c", "device": "/dev/i2c-2"})
    daemon = start_daemon(pack(string(name="left"), string(other, name="right")))

    def wait_for_states(*states):
        daemon.wait_for_status(lambda status: tuple(entry["state"] for entry in status["strings"]) == states)

    wait_for_states("connected", "connected")
    daemon.bmsctl("disconnect", "--string", "right")
    wait_for_states("connected", "disconnected")
    assert daemon.json("connect") == {"ok": True}
    wait_for_states("connected", "connected")

    assert [entry["name"] for entry in daemon.json("cells", "--string=right")["strings"]] == ["right"]
    assert {row["string"] for row in daemon.json("identity")["rows"]} == {"left", "right"}
    assert_fails(daemon.bmsctl("disconnect", "--string", "middle", check=False), 64, "the pack has: left, right")
    assert_fails(daemon.bmsctl("balance", "on", 4, check=False), 64, "add --string")
    daemon.bmsctl("balance", "on", 4, "--string", "right")
    daemon.wait_for_log("balance on string right")
    assert_fails(daemon.bmsctl("balance", "on", 17, "--string", "right", check=False), 1, "no cell of that number")


def test_a_refused_reload_shows_the_mistake(start_daemon):
    daemon = start_daemon()
    daemon.rewrite_config(pack(scan_period_ms="soon"))
    assert_fails(daemon.bmsctl("reload", check=False), 1, f"{daemon.config_path}:3:")


def test_a_log_to_play_is_found_from_the_callers_directory(start_daemon, workdir):
    (workdir / "my log.csv").write_text("time_s,current_a,voltage_v,temperature_c\n0,0,3.111,25\n900,0,3.111,25\n")
    daemon = start_daemon()
    daemon.bmsctl("sim", "play", "my log.csv", cwd=workdir)
    daemon.wait_for_status(lambda status: status["cell_max_v"] == pytest.approx(3.111, abs=0.003))
    daemon.bmsctl("sim", "play", "stop")
    assert_fails(daemon.bmsctl("sim", "play", "absent.csv", check=False), 66, "absent.csv")


def test_the_chips_are_reached_through_the_daemon(start_daemon):
    fan = {"name": "fan", "pin": 1, "type": "output"}
    daemon = start_daemon(pack(string(chain(modules=[module(aux=[fan])]), auto_connect=False)))
    daemon.wait_for_state("disconnected")
    assert "mp2797" in daemon.bmsctl("identity").stdout
    assert len(daemon.json("registers", "--module", 1)["rows"]) > 20
    assert_fails(daemon.bmsctl("registers", "--module", 2, check=False), 1, "only 1 module")
    assert_fails(daemon.bmsctl("i2c", "0x50", 0, "--read", 2, check=False), 1, "no I2C master")

    assert "store-mtp" in daemon.bmsctl("chip").stdout
    assert daemon.json("chip", "backstop")["rows"]
    assert_fails(daemon.bmsctl("chip", "store-mtp", check=False), 1, "--confirm")

    for word, level in (("on", 1), ("off", 0)):
        daemon.bmsctl("output", "fan", word)
        daemon.wait_for_status(lambda status: status["strings"][0]["aux"] == {"fan": level})

    daemon.bmsctl("sleep")
    assert_fails(daemon.bmsctl("identity", check=False), 1, "asleep")
    daemon.bmsctl("wake")
    assert "pass" in daemon.wait_for(lambda: daemon.bmsctl("self-test").stdout)
    daemon.sim("chip 1 defect adc_reads_high")

    def self_test_fails():
        done = daemon.bmsctl("self-test", check=False)
        assert done.returncode == 1 and " fail " in done.stdout and "tests failed" in done.stderr, done
        return True
    daemon.wait_for(self_test_fails)


def test_i2c_bytes_pass_through_a_chip_both_ways(start_daemon):
    daemon = start_daemon(pack(string(chain("max17852", modules=[module(14, inputs=(2,))], options={"i2c_khz": 400}))))
    daemon.wait_for_state("connected")
    daemon.bmsctl("i2c", "0x50", "0x10", "0xa5", 7)
    assert daemon.wait_for(lambda: daemon.bmsctl("i2c", 80, 16, "--read", 2).stdout) == "0xa5 0x07\n"
    assert daemon.json("i2c", "0x50", "0x11", "--read=1")["data"] == [7]


def test_long_messages_are_broken_between_words_to_fit_a_terminal(start_daemon):
    daemon = start_daemon()
    daemon.sim("cell 3 voltage 3.8")
    message = daemon.wait_for_fault("cell_overvoltage", "trip")["message"]
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([BUILD_DIR / "src" / "bmsctl", "--user", "status"], stdout=terminal, check=True,
                   env=environment(daemon.bus.client_env))
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as stream, contextlib.suppress(OSError):
        while block := stream.read(4096):
            shown += block
    assert max(len(row) for row in shown.decode().splitlines()) <= 80 < len(message)
    assert message in " ".join(shown.decode().split())
