"""The unmodified daemon on MC33775As, through its real spidev code, target-mode receive included."""

import pytest
from pytest import approx

from harness import chain, contactors, line, module, pack, string, string_path, wait_for

SPI = {"type": "spi", "device": "/dev/spidev0.0"}
TPL = {"type": "tpl", "device": "/dev/spidev0.0", "rx_device": "/dev/spidev1.0", "enable": line(5)}
SENSOR = {"type": "hwmon", "device": "/sys/class/hwmon/hwmon3"}
ALERT = line(4)


def modules(count):
    return [module(14, inputs=(0, 6), count=count)]


def connect(start_rig, start_daemon, config):
    daemon = start_daemon(rig=start_rig(config))
    daemon.wait_for_state("connected")
    return daemon


def wait_for_contactor(rig, closed):
    wait_for(lambda: ("positive" in rig.string()["closed"]) == closed, f"the contactor's closing to be {closed}")


def assert_no_rule_broken(rig):
    assert rig.state()["violations"] == 0, rig.state()["first_violation"]


@pytest.mark.parametrize("bus, count", [(SPI, 1), (TPL, 4)], ids=["spi", "tpl"])
def test_it_measures_with_a_hwmon_sensor_and_survives_a_reset_and_a_kill(start_rig, start_daemon, bus, count):
    daemon = connect(start_rig, start_daemon, pack(string(chain("mc33775a", bus, modules(count)), current=SENSOR)))

    daemon.sim(f"cell {14 * count} voltage 3.4321")
    daemon.sim(f"temperature {2 * count} 27")
    daemon.sim("load -7.5")
    daemon.wait_for_status(lambda status: status["cell_max_v"] == approx(3.4321, abs=0.001)
                           and status["temperature_max_c"] == approx(27, abs=0.1)
                           and status["current_a"] == approx(-7.5, abs=0.01))

    daemon.sim(f"chip {count} reset")
    daemon.sim(f"cell {14 * count} voltage 3.45")
    daemon.wait_for_status(lambda status: status["cell_max_v"] == approx(3.45, abs=0.001))

    daemon.kill()
    wait_for_contactor(daemon.rig, False)
    daemon.start()
    daemon.wait_for_state("connected")
    assert_no_rule_broken(daemon.rig)


def test_a_break_times_the_receive_out_names_the_module_and_heals(start_rig, start_daemon):
    daemon = connect(start_rig, start_daemon, pack(string(chain("mc33775a", TPL, modules(4))), stale_after_ms=3000))
    rig = daemon.rig
    interrupted = rig.state()["devices"][TPL["rx_device"]]["interrupted"]

    rig.sim("link break 3")
    daemon.wait_for_status(lambda status: any(
        fault["code"] == "afe_communication" and "module 3 does not answer" in fault["message"]
        for fault in status["faults"]))
    wait_for_contactor(rig, False)
    assert rig.state()["devices"][TPL["rx_device"]]["interrupted"] > interrupted

    rig.sim("cell 28 voltage 3.4321")
    wait_for(lambda: daemon.bus.get("CellVoltages", string_path(1))[27] == approx(3.4321, abs=0.001),
             "the modules before the break to go on reporting")
    rig.sim("link ok")
    wait_for_contactor(rig, True)


def test_the_last_modules_alarm_reaches_the_line_and_goes_with_its_cause(start_rig, start_daemon):
    daemon = connect(start_rig, start_daemon, pack(string(chain("mc33775a", TPL, modules(5), alert=ALERT))))

    daemon.sim("cell 70 voltage 3.9")
    assert daemon.wait_for_fault("afe_overvoltage")["module"] == 5
    wait_for(lambda: not daemon.rig.line(ALERT)["high"], "the alarm line to be asserted")
    wait_for_contactor(daemon.rig, False)

    daemon.sim("cell 70 free")
    wait_for(lambda: daemon.rig.line(ALERT)["high"], "the alarm line to be released")
    wait_for_contactor(daemon.rig, True)


def test_an_mc33772c_junction_box_gives_the_string_its_current_and_ends_the_precharge(start_rig, start_daemon):
    dividers = [{"name": f"{side}_side", "pin": pin, "type": "voltage", "scale": 101, "role": f"{side}_voltage"}
                for pin, side in ((1, "pack"), (2, "load"))]
    box = chain("mc33772c", {"type": "spi", "device": "/dev/spidev2.0"}, [module(0, inputs=(), aux=dividers)])
    daemon = connect(start_rig, start_daemon, pack(string(
        chain("mc33775a", TPL, modules(3)), box,
        current={"type": "afe", "module": 4, "shunt_ohm": 0.0005},
        switch=contactors(negative=line(27), precharge=line(22)))))

    daemon.sim("load 21")
    status = daemon.wait_for_status(lambda status: status["current_a"] == approx(21, abs=0.05))
    assert status["voltage_v"] == approx(daemon.rig.string()["voltage_v"], abs=0.5)
    assert status["faults"] == []
    chips = [row["value"] for row in daemon.json("identity")["rows"] if row["name"] == "chip"]
    assert chips == ["mc33775a"] * 3 + ["mc33772c"]
    assert_no_rule_broken(daemon.rig)


def test_the_documented_commands_answer_while_it_stays_connected(start_rig, start_daemon):
    two_modules = chain("mc33775a", TPL, modules(2), options={"i2c_khz": 100})
    daemon = connect(start_rig, start_daemon, pack(string(two_modules)))
    closings = daemon.rig.string()["closings"]

    def ask(*arguments):
        """A busy machine can cost a receive, which the command reports and its user would try again."""
        return wait_for(lambda: daemon.bmsctl(*arguments, "--module", 2, check=False).stdout, f"bmsctl {arguments}")

    for name, expected in {"status": "reset reason", "backstop": "cell over-voltage", "balancing": "global timer",
                           "periodic": "primary die", "synchronous": "cell 28 primary", "fast": "cell 28 secondary",
                           "storage": "0x0000"}.items():
        assert expected in ask("chip", name)
    assert "0x1234 0x0007" in ask("chip", "set-storage", "0x1234", "7")
    assert "SYS_COM_CFG" in ask("registers")
    assert "calibration" in ask("self-test")
    assert "0x41 0x42" in ask("i2c", "0x50", "0x41", "--read", 2)
    assert daemon.rig.string()["closings"] == closings
