"""The daemon's life: start, reload, stop, crash, and its word to systemd."""

import signal
import socket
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


def test_heartbeat_and_watchdog_follow_the_protection_cycles(workdir, start_rig, start_daemon):
    heartbeat = line(6)
    rig = start_rig(contactor_pack(protection={"heartbeat": heartbeat}))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(workdir / "notify"))
        manager.settimeout(30)
        start_daemon(rig=rig, env={"NOTIFY_SOCKET": workdir / "notify", "WATCHDOG_USEC": 200000})
        words = []
        while words.count(b"WATCHDOG=1") < 15:
            words.append(manager.recv(256))
        cycles = rig.line(heartbeat)["changes"]

    assert b"READY=1" in words
    # It is offered a feed every 50 ms, and may give one only for a cycle, of which there is one every 100 ms.
    assert cycles >= 15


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
