"""The unmodified daemon on MAX17852 chains: on pseudo-terminals, and through its real spidev code."""

import pytest

from harness import BUILD_DIR, chain, module, pack, run, string, wait_for

SPIDEV = "/dev/spidev0.0"
SHUNT = {"type": "afe", "module": 1, "shunt_ohm": 0.0005}


def configuration(workdir, link, count):
    bus = {
        "uart": {"type": "uart", "device": str(workdir / "tty")},
        "internal": {"type": "uart", "device": str(workdir / "tty"), "loopback": "internal"},
        "dual": {"type": "uart", "device": str(workdir / "tty"), "down_device": str(workdir / "tty-down")},
        "spi": {"type": "spi", "device": SPIDEV},
        "max17841": {"type": "max17841", "device": SPIDEV},
    }[link]
    # The rig answers for the chips, and a busy machine can hold it up.
    options = {"reply_timeout_ms": 200}
    return pack(string(chain("max17852", bus, [module(14, inputs=(0,), count=count)], options=options), current=SHUNT))


def voltages(daemon):
    return daemon.json("cells")["strings"][0]["voltages_v"]


def wait_for_reading(daemon, cell, volts):
    daemon.sim(f"cell {cell} voltage {volts}")
    wait_for(lambda: abs((voltages(daemon)[cell - 1] or 0) - volts) < 0.003, f"cell {cell} to read {volts} V")


def wait_for_detail(daemon, text):
    daemon.wait_for_status(lambda status: any(text in fault["message"] for fault in status["faults"]), text)


@pytest.mark.parametrize("link, count", [("uart", 3), ("internal", 2), ("spi", 1), ("max17841", 3)])
def test_it_starts_cold_and_warm_and_trips_on_the_top_cell(workdir, start_rig, start_daemon, link, count):
    rig = start_rig(configuration(workdir, link, count))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    wait_for_reading(daemon, 14 * count, 3.333)

    daemon.kill()
    daemon.start()
    daemon.wait_for_state("connected")
    rows = daemon.json("self-test", "--module", str(count))["rows"]
    assert {row["value"] for row in rows} <= {"pass", "skipped"} and len(rows) > 20

    rig.sim(f"cell {14 * count} voltage 3.9")
    daemon.wait_for_fault("afe_overvoltage")
    wait_for(lambda: not rig.string()["can_charge"], "the contactor to open")
    assert rig.state()["violations"] == 0, rig.state()["first_violation"]


def test_a_break_is_located_and_an_unplugged_adapter_comes_back(workdir, start_rig, start_daemon):
    rig = start_rig(configuration(workdir, "uart", 3))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    rig.sim("link break 3")
    wait_for_detail(daemon, "module 3 does not answer")
    wait_for_reading(daemon, 28, 3.311)
    rig.sim("link ok")
    wait_for_reading(daemon, 42, 3.322)

    rig.unplug(workdir / "tty")
    wait_for_detail(daemon, str(workdir / "tty"))
    rig.plug(workdir / "tty")
    wait_for_reading(daemon, 42, 3.344)


def test_dual_uart_stays_connected_across_a_broken_wire(workdir, start_rig, start_daemon):
    rig = start_rig(configuration(workdir, "dual", 3))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    rig.sim("link break 2")
    wait_for_detail(daemon, "up path is broken on its way into module 2")
    wait_for_reading(daemon, 1, 3.311)
    wait_for_reading(daemon, 42, 3.322)
    assert daemon.status()["state"] == "connected"


def test_emergency_discharge_needs_an_open_switch_and_confirming(workdir, start_rig, start_daemon):
    rig = start_rig(configuration(workdir, "spi", 1))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    command = ["chip", "emergency-discharge", "1", "--module", "1"]
    assert daemon.bmsctl(*command, "--confirm", check=False).returncode == 1

    daemon.bmsctl("disconnect")
    daemon.wait_for_state("disconnected")
    assert "ruins the cells" in daemon.bmsctl(*command, check=False).stderr
    assert "idle" in daemon.bmsctl("chip", "auto-status").stdout

    daemon.bmsctl(*command, "--confirm")
    assert "running" in daemon.bmsctl("chip", "auto-status").stdout
    assert "idle" in daemon.bmsctl("chip", "auto-stop").stdout


def test_open_outputs_ends_bleeding_after_a_crash_but_not_after_a_stop(workdir, start_rig, start_daemon):
    rig = start_rig(configuration(workdir, "spi", 1))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    daemon.bmsctl("disconnect")
    daemon.wait_for_state("disconnected")
    daemon.bmsctl("chip", "emergency-discharge", "1", "--module", "1", "--confirm")
    daemon.kill()

    def bleeds_after(result):
        env = {**daemon.env, "SERVICE_RESULT": result}
        run(BUILD_DIR / "src" / "bmsd", "--config", daemon.config_path, "--open-outputs", env=env)
        return any(any(rig.string()["bleeding"]) for _ in range(50))

    assert bleeds_after("success")
    assert not bleeds_after("signal")
