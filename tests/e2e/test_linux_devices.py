"""The unmodified daemon, without --simulate, through its own i2c-dev, spidev, libgpiod and hwmon code."""

import re

import pytest
from pytest import approx

from harness import chain, contactors, line, pack, string, string_path, wait_for

I2C = {"type": "i2c", "device": "/dev/i2c-1"}
SPI = {"type": "spi", "device": "/dev/spidev0.0"}
SENSOR = "/sys/class/hwmon/hwmon7"

# The MP2797's step is 5 V / 32768.
CELL_TOLERANCE_V = 0.001
QUICK_LIMITS = {"cell_overvoltage": {"warn_v": 3.6, "trip_v": 3.65, "release_v": 3.4, "delay_ms": 200}}


def wait_for_switch(rig, *closed):
    wait_for(lambda: rig.string()["closed"] == list(closed), f"exactly {closed} to be closed")


def assert_no_rule_broken(rig):
    assert rig.state()["first_violation"] is None


@pytest.mark.parametrize("crc", [True, False], ids=["crc", "plain"])
@pytest.mark.parametrize("bus", [I2C, SPI], ids=["i2c", "spi"])
def test_readings_and_protection_go_from_the_bus_to_dbus_and_mqtt(start_rig, start_daemon, broker, bus, crc):
    voltages_v = [3.25 + 0.003 * cell for cell in range(16)]
    rig = start_rig(pack(string(chain(bus={**bus, "crc": crc})), limits=QUICK_LIMITS, mqtt=broker.config()))
    for number, voltage_v in enumerate(voltages_v, 1):
        rig.sim(f"cell {number} voltage {voltage_v:.3f}")
    rig.sim("temperature 1 31")
    subscriber = broker.subscribe("bmsd/test/#")
    daemon = start_daemon(rig=rig)

    wait_for(lambda: daemon.bus.get("State") == "connected", "the pack to connect")
    wait_for_switch(rig, "charge", "discharge")
    assert daemon.bus.get("CellVoltages", string_path(1)) == approx(voltages_v, abs=CELL_TOLERANCE_V)
    assert daemon.bus.get("Temperatures", string_path(1)) == approx([31], abs=0.3)

    rig.sim("load -20")
    wait_for(lambda: daemon.bus.get("Current") == approx(-20, abs=0.1), "the current on D-Bus")
    state = subscriber.wait_for_object("bmsd/test/state", lambda state: state["current_a"] == approx(-20, abs=0.1))
    assert (state["simulated"], state["valid"], state["faults"]) == (False, True, [])
    assert state["voltage_v"] == approx(sum(voltages_v), abs=0.02)
    cells = subscriber.wait_for_object("bmsd/test/strings/main/cells", lambda cells: all(cells["voltages_v"]))
    assert cells["voltages_v"] == approx(voltages_v, abs=CELL_TOLERANCE_V)

    rig.sim("load off")
    rig.sim("cell 7 voltage 3.67")
    wait_for_switch(rig, "discharge")
    subscriber.wait_for_object("bmsd/test/state", lambda state: ("cell_overvoltage", "trip", 7) in [
        (fault["code"], fault["level"], fault.get("cell")) for fault in state["faults"]])

    assert daemon.stop() == 0
    wait_for_switch(rig)
    assert_no_rule_broken(rig)


@pytest.mark.parametrize("coil", [line(17), line("MAIN_COIL", chip="board-gpio", active_low=True)],
                         ids=["by-number", "by-name-and-active-low"])
def test_gpio_contactor_closes_and_opens_on_a_trip(start_rig, start_daemon, coil):
    on_is_high = not coil.get("active_low")
    rig = start_rig(pack(string(switch=contactors(positive={**coil, "feedback": line(5)})), limits=QUICK_LIMITS))
    daemon = start_daemon(rig=rig)

    daemon.wait_for_state("connected")
    wait_for_switch(rig, "positive")
    assert rig.line(coil) == {"held": True, "high": on_is_high, "changes": 1}

    rig.sim("cell 3 voltage 3.67")
    daemon.wait_for_fault("cell_overvoltage", "trip")
    wait_for_switch(rig)
    assert rig.line(coil) == {"held": True, "high": not on_is_high, "changes": 2}


@pytest.mark.parametrize("alert", [line(4), line(4, active_low=True)], ids=["direct", "inverted"])
def test_gpio_alert_opens_the_contactor_while_the_bus_hangs(start_rig, start_daemon, alert):
    rig = start_rig(pack(string(chain(alert=alert), switch=contactors()), limits=QUICK_LIMITS, stale_after_ms=60000))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    rig.sim("link hang 30000")
    rig.sim("cell 3 voltage 4.2")
    daemon.wait_for_fault("afe_alert", "trip")
    wait_for_switch(rig)
    rig.sim("link ok")


@pytest.mark.parametrize("wanted, explanation", [
    (line(18), "line 18 of gpiochip0 is in use by another-driver"),
    (line(600), "gpiochip0 has no line 600, only 0 to 511"),
    (line("COIL"), "gpiochip0 has no line named COIL"),
    (line(17, chip="no-such-label"), "no GPIO chip has the name or label no-such-label"),
], ids=["busy", "number", "name", "label"])
def test_gpio_line_that_cannot_be_had_is_explained(start_rig, start_daemon, wanted, explanation):
    rig = start_rig(pack(string(switch=contactors())))
    daemon = start_daemon(pack(string(switch=contactors(positive=wanted))), rig=rig)

    assert explanation in daemon.wait_for_fault("gpio_failure")["message"]
    assert rig.string()["closings"] == 0


@pytest.mark.parametrize("bus, device, code", [
    (I2C, I2C["device"], "afe_communication"),
    (SPI, SPI["device"], "afe_communication"),
    (I2C, "/dev/gpiochip0", "gpio_failure"),
], ids=["i2c", "spi", "gpio"])
def test_device_absent_at_start_is_a_fault_until_it_appears(start_rig, start_daemon, bus, device, code):
    rig = start_rig(pack(string(chain(bus=bus), switch=contactors()), stale_after_ms=3000), absent=[device])
    daemon = start_daemon(rig=rig)

    assert f"{device} is not there" in daemon.wait_for_fault(code)["message"]
    assert rig.string()["closings"] == 0

    rig.plug(device)
    daemon.wait_for_state("connected")
    wait_for_switch(rig, "positive")


def test_hwmon_gives_the_current_and_its_loss_opens_the_switch(start_rig, start_daemon):
    rig = start_rig(pack(string(current={"type": "hwmon", "device": SENSOR}, switch=contactors()), stale_after_ms=3000))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    rig.sim("load -12.5")
    wait_for(lambda: daemon.bus.get("Current") == approx(-12.5, abs=0.01), "the sensor's current")

    rig.unplug(SENSOR)
    daemon.wait_for_fault("current_sensor_lost", "trip")
    wait_for_switch(rig)
    assert daemon.status()["current_a"] is None

    rig.plug(SENSOR)
    daemon.wait_for_status(lambda status: status["current_a"] is not None, "the sensor to be read again")


def test_trace_has_a_line_for_every_transfer(start_rig, start_daemon, workdir):
    rig = start_rig(pack(string(switch=contactors())))
    daemon = start_daemon(rig=rig, arguments=["--trace", workdir / "trace"])
    daemon.wait_for_state("connected")
    assert daemon.stop() == 0

    heading, *rows = (workdir / "trace").read_text().splitlines()
    assert heading == "# bmsd trace, version 1"
    transfer = re.compile(r"\d+\.\d{6} i2c /dev/i2c-1 0x01 write( [0-9a-f]{2})+( read( [0-9a-f]{2})*)?( failed \w+)?")
    # Opening the adapter takes one call as well.
    calls = [row for row in rows if transfer.fullmatch(row) or row.endswith("/dev/i2c-1 open")]
    assert len(calls) == rig.state()["devices"][I2C["device"]]["calls"] > 20

    coil = [row.split("gpiochip0:17 ")[1] for row in rows if "gpiochip0:17 " in row]
    assert coil[0] == "open output 0" and "set 1" in coil and coil[-2:] == ["set 0", "close"]


@pytest.mark.parametrize("bus", [I2C, SPI], ids=["i2c", "spi"])
def test_killed_daemon_takes_over_a_live_chip(start_rig, start_daemon, bus):
    rig = start_rig(pack(string(chain(bus=bus))))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    daemon.kill()
    rig.sim("cell 2 voltage 3.333")
    daemon.start()
    status = daemon.wait_for_state("connected")
    wait_for_switch(rig, "charge", "discharge")
    assert status["faults"] == []
    assert daemon.bus.get("CellVoltages", string_path(1))[1] == approx(3.333, abs=CELL_TOLERANCE_V)
    assert_no_rule_broken(rig)


def test_gpio_coil_left_on_by_a_crash_is_turned_off_at_restart(start_rig, start_daemon):
    rig = start_rig(pack(string(switch=contactors())), keep_outputs=True)
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    daemon.kill()
    wait_for(lambda: not rig.line(line(17))["held"], "the line to be released")
    assert rig.string()["closed"] == ["positive"]

    rig.sim("link silent")
    daemon.start()
    wait_for_switch(rig)


def test_second_daemon_is_kept_off_the_spi_device(start_rig, start_daemon):
    rig = start_rig(pack(string(chain(bus=SPI))))
    first = start_daemon(rig=rig)
    first.wait_for_state("connected")

    second = start_daemon({**rig.config, "stale_after_ms": 1000}, rig=rig, bus=None)
    second.wait_for_log("/dev/spidev0.0 is in use")
    assert (first.status()["state"], first.status()["faults"]) == ("connected", [])
