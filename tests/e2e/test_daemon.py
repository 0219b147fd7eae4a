"""The daemon's life: start, reload, stop, crash, and its word to systemd."""

import contextlib
import itertools
import re
import signal
import socket
from collections import namedtuple
from pathlib import Path

import pytest

from harness import BUILD_DIR, SOURCE_ROOT, chain, contactors, line, pack, run, string, wait_for, write_config

BMSD = BUILD_DIR / "src" / "bmsd"
COIL = line(17)


def contactor_pack(**keys):
    return pack(string(switch=contactors()), **keys)


def test_a_bad_file_exits_78_with_its_place(workdir):
    path = write_config(workdir / "bad.yaml", "version: 1\nnmae: x\n")
    done = run(BMSD, "--config", path, "--simulate", "--dbus", "none", check=False)
    assert done.returncode == 78
    assert f"{path}:2:1: " in done.stderr and "name" in done.stderr


@pytest.mark.parametrize("arguments", [["--dbus", "both"], ["--frobnicate"], ["pack.yaml"]])
def test_a_bad_command_line_exits_64(arguments):
    done = run(BMSD, *arguments, check=False)
    assert done.returncode == 64 and "--help" in done.stderr


def test_a_reload_applies_limits_without_opening_the_switch(start_rig, start_daemon):
    rig = start_rig(pack())
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    closings = rig.string()["closings"]

    daemon.rewrite_config(pack(limits={"cell_overvoltage": {"trip_v": 3.55}}))
    daemon.signal(signal.SIGHUP)
    daemon.wait_for_log("the new settings are in force")
    daemon.rewrite_config(pack(limits={"cell_overvoltage": {"trip_v": 3550}}))
    assert "the old settings stay" in daemon.bmsctl("reload", check=False).stderr
    daemon.rewrite_config(pack(string(switch={"type": "none"})))
    assert "switch" in daemon.bmsctl("reload", check=False).stderr
    assert daemon.status()["state"] == "connected"

    daemon.sim("cell 2 voltage 3.58")
    assert daemon.wait_for_fault("cell_overvoltage", "trip")["limit"] == 3.55
    assert rig.string()["closings"] == closings


def test_the_curing_direction_stays_usable_past_the_chips_own_limit(start_rig, start_daemon):
    rig = start_rig(pack(string(chain(alert=line(5)))))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    daemon.sim("cell 2 voltage 2.3")
    daemon.wait_for_fault("afe_undervoltage")
    wait_for(lambda: rig.string()["can_charge"] and not rig.string()["can_discharge"], "the charge path alone")
    daemon.sim("cell 2 free")
    daemon.wait_for_state("connected")


def test_outputs_are_open_after_a_stop_and_after_a_crash(workdir, start_rig, start_daemon):
    rig = start_rig(contactor_pack(), keep_outputs=True)
    daemon = start_daemon(rig=rig, env={"RUNTIME_DIRECTORY": workdir})
    daemon.wait_for_state("connected")
    assert daemon.stop() == 0
    assert not rig.line(COIL)["high"]

    daemon.start().wait_for_state("connected")
    daemon.kill()
    assert rig.line(COIL)["high"]
    daemon.rewrite_config("spoilt since the start")
    run(BMSD, "--config", daemon.config_path, "--open-outputs", env=daemon.env, check=False)
    assert not rig.line(COIL)["high"]


@pytest.mark.parametrize("note", ["bmsd coils 2\nend\n", "bmsd coils 1\n0\t17\tgpio"], ids=["newer", "cut short"])
def test_outputs_open_by_the_file_where_the_daemons_note_cannot_be_read(workdir, start_rig, start_daemon, note):
    rig = start_rig(contactor_pack(), keep_outputs=True)
    daemon = start_daemon(rig=rig, env={"RUNTIME_DIRECTORY": workdir})
    daemon.wait_for_state("connected")
    daemon.kill()
    (workdir / "coils").write_text(note)
    run(BMSD, "--config", daemon.config_path, "--open-outputs", env=daemon.env, check=False)
    assert not rig.line(COIL)["high"]


def test_mosfets_open_after_a_crash_by_command_or_by_the_chips_watchdog(start_rig, start_daemon):
    rig = start_rig(pack(string(chain(options={"watchdog_ms": 4000}))))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    daemon.kill()
    run(BMSD, "--config", daemon.config_path, "--open-outputs", env=daemon.env)
    assert not rig.string()["driven"]

    daemon.start().wait_for_state("connected")
    with daemon.frozen():
        wait_for(lambda: not rig.string()["closed"], "the chip to open its MOSFETs")


@pytest.fixture
def manager(workdir):
    """Stands in for systemd, with a watchdog of 1 s."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(workdir / "notify"))
        yield Manager(listener, {"NOTIFY_SOCKET": workdir / "notify", "WATCHDOG_USEC": 1000000})


class Manager(namedtuple("Manager", "listener env")):
    def words(self, quiet_s=30):
        """What the daemon says, until it has been quiet for this long."""
        self.listener.settimeout(quiet_s)
        with contextlib.suppress(TimeoutError):
            while True:
                yield from self.listener.recv(256).decode().split("\n")

    def wait_for(self, word, count=1):
        assert len(list(itertools.islice((said for said in self.words() if said == word), count))) == count


def test_the_watchdog_is_fed_between_slow_scans_and_not_for_a_hung_control_loop(manager, start_rig, start_daemon):
    heartbeat = line(6)
    rig = start_rig(pack(string(chain("mc33772c")), protection={"heartbeat": heartbeat, "interlock": line(20)},
                         scan_period_ms=10000, stale_after_ms=30000))
    start_daemon(rig=rig, env=manager.env)
    manager.wait_for("READY=1")
    manager.wait_for("WATCHDOG=1", 8)
    assert 1 <= rig.line(heartbeat)["changes"] <= 3, "it was fed only once a scan"

    # The control loop then hangs in reading the interlock. Feeds for earlier cycles may be on their way.
    with rig.frozen():
        assert list(itertools.islice(manager.words(quiet_s=2), 10)).count("WATCHDOG=1") <= 3
    manager.wait_for("WATCHDOG=1")


def test_a_long_ramp_down_extends_the_time_to_stop(manager, start_rig, start_daemon):
    rig = start_rig(pack(string(switch=contactors(ramp_down_ms=60000))))
    daemon = start_daemon(rig=rig, env=manager.env)
    daemon.wait_for_state("connected")
    rig.sim("load -30")
    daemon.wait_for_status(lambda status: status["current_a"] < -20)
    daemon.signal(signal.SIGTERM)
    manager.wait_for("EXTEND_TIMEOUT_USEC=15000000", 3)
    assert rig.line(COIL)["high"]
    rig.sim("load off")
    assert daemon.wait() == 0


def test_the_heartbeat_stops_while_a_coil_cannot_be_switched_off(start_rig, start_daemon):
    heartbeat, far_coil = line(6), line(2, chip="gpiochip1")
    other = string(chain(bus={"type": "i2c", "device": "/dev/i2c-2"}), name="other",
                   switch=contactors(positive=far_coil))
    rig = start_rig(pack(string(switch=contactors()), other, protection={"heartbeat": heartbeat}), keep_outputs=True)
    daemon = start_daemon(rig=rig)
    daemon.wait_for_status(lambda status: [item["state"] for item in status["strings"]] == ["connected"] * 2)

    rig.unplug("/dev/gpiochip1")
    daemon.bmsctl("disconnect", "--string", "other")
    daemon.wait_for_fault("gpio_failure")
    # The gate drops every contactor, so no coil may be on when the heartbeat returns.
    wait_for(lambda: not rig.line(COIL)["high"], "the other coil to go off too")
    beats, calls = rig.line(heartbeat)["changes"], rig.state()["devices"]["/dev/i2c-1"]["calls"]
    wait_for(lambda: rig.state()["devices"]["/dev/i2c-1"]["calls"] > calls + 300, "several more scans")
    assert rig.line(heartbeat)["changes"] == beats

    rig.plug("/dev/gpiochip1")
    daemon.wait_for_state("connected")
    assert rig.line(heartbeat)["changes"] > beats and not rig.line(far_coil)["high"]


def test_a_reload_answers_once_the_chips_have_the_limits_or_names_the_chain(start_rig, start_daemon):
    slow = {"scan_period_ms": 500}
    rig = start_rig(contactor_pack(**slow))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    def reload(trip_v):
        daemon.rewrite_config(contactor_pack(limits={"cell_overvoltage": {"trip_v": trip_v}}, **slow))
        return daemon.bmsctl("reload", check=False)

    def thresholds():
        return [row for row in daemon.json("registers")["rows"] if "CELL_OV" in row["name"]]

    before = thresholds()
    assert reload(3.55).returncode == 0
    assert thresholds() != before

    rig.sim("link silent")
    done = reload(3.6)
    assert done.returncode == 1 and "in force, but" in done.stderr and "string main, chain 1" in done.stderr


def test_warnings_about_the_file_are_printed_by_check_and_logged_at_a_start_and_a_reload(start_daemon):
    daemon = start_daemon(pack(string(current={"type": "hwmon", "device": "/sys/class/hwmon/hwmon7"})))
    warning = daemon.bmsctl("check", daemon.config_path).stderr.splitlines()[0]
    assert re.match(rf"{daemon.config_path}:\d+:\d+: warning: ", warning)
    assert warning in daemon.json("check", daemon.config_path)["warnings"]
    daemon.wait_for_log(warning)
    daemon.bmsctl("reload")
    wait_for(lambda: daemon.log.count(warning) == 2, "the warning to be repeated")


def test_nothing_closes_on_chips_that_were_put_to_sleep(start_rig, start_daemon):
    rig = start_rig(contactor_pack(auto_connect=False, stale_after_ms=3000))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("disconnected")
    daemon.bmsctl("sleep")
    # The readings from before the sleep stay fresh until stale_after_ms is up.
    daemon.bmsctl("connect", check=False)
    daemon.wait_for_fault("afe_communication", "trip")
    assert rig.string()["closings"] == 0

    daemon.bmsctl("wake")
    wait_for(lambda: daemon.bmsctl("connect", check=False).returncode == 0, "the chips to answer")
    daemon.wait_for_state("connected")
    assert "disconnect` first" in daemon.bmsctl("sleep", check=False).stderr


def test_safety_inputs_open_the_contactor(start_rig, start_daemon):
    rig = start_rig(contactor_pack(protection={"interlock": line(20), "emergency_stop": line(21, active_low=True)}))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    daemon.sim("input interlock off")
    daemon.wait_for_fault("interlock_open")
    assert not rig.line(COIL)["high"]
    daemon.sim("input interlock on")
    daemon.wait_for_state("connected")

    daemon.sim("input emergency_stop on")
    assert daemon.wait_for_fault("emergency_stop")["latched"]
    assert "emergency stop" in daemon.bmsctl("clear-faults", check=False).stderr
    assert daemon.bmsctl("connect", check=False).returncode != 0
    daemon.sim("input emergency_stop off")
    wait_for(lambda: daemon.bmsctl("clear-faults", check=False).returncode == 0, "the fault to clear")
    daemon.wait_for_state("connected")


def test_a_gpio_chip_that_comes_late_or_goes_away_is_a_fault_that_heals(start_rig, start_daemon):
    rig = start_rig(contactor_pack(protection={"interlock": line(20)}), absent=["/dev/gpiochip0"])
    daemon = start_daemon(rig=rig)
    assert "gpiochip0" in daemon.wait_for_fault("gpio_failure")["message"]
    rig.plug("/dev/gpiochip0")
    daemon.wait_for_state("connected")

    rig.unplug("/dev/gpiochip0")
    daemon.wait_for_fault("gpio_failure")
    rig.plug("/dev/gpiochip0")
    daemon.wait_for_state("connected")
    assert rig.line(COIL)["high"]


def test_a_hung_bus_stalls_only_its_own_string(start_daemon):
    other = string(chain(bus={"type": "i2c", "device": "/dev/i2c-2"}), name="other")
    daemon = start_daemon(pack(string(), other, stale_after_ms=3000))
    daemon.wait_for_status(lambda status: [item["state"] for item in status["strings"]] == ["connected"] * 2)
    daemon.sim("string other link hang 5000")
    assert daemon.wait_for_fault("afe_communication")["string"] == "other"
    assert daemon.status()["strings"][0]["state"] == "connected"


def test_a_simulation_opens_no_device_and_keeps_its_state_apart(start_daemon):
    daemon = start_daemon(contactor_pack())
    daemon.wait_for_state("connected")
    targets = [str(path.resolve()) for path in Path(f"/proc/{daemon.pid}/fd").iterdir()]
    assert [target for target in targets if target.startswith("/dev/")] == ["/dev/null"]
    assert [path.name for path in daemon.state_dir.iterdir()] == ["simulated"]
    assert all(row.startswith("[simulated] ") for row in daemon.log.splitlines())


def test_the_demo_shows_a_live_pack_and_cleans_up():
    output = run(SOURCE_ROOT / "scripts" / "demo", "--seconds", 6, env={"BUILD_DIR": BUILD_DIR}).stdout
    work = Path(output.split("unix:path=")[1].split("/bus ")[0])
    assert all(word in output for word in ("busctl --user", "mosquitto_sub -h", "bmsctl --user sim"))
    assert " V " in output and not work.exists()
    assert not [path for path in Path("/proc").glob("[0-9]*/cmdline") if names(path, work)]


def names(command_line, directory):
    try:
        return str(directory).encode() in command_line.read_bytes()
    except OSError:
        return False
