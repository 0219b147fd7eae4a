"""The unmodified daemon on MC33772C and MC33771C chips, through its real spidev code, target mode included."""

import pytest

from harness import chain, contactors, line, module, pack, string, wait_for

SPI = {"type": "spi", "device": "/dev/spidev0.0"}
# The rig's answers cross a socket, so it is a slow host in the sense of guard_us.
TPL = {"type": "tpl", "device": "/dev/spidev0.0", "rx_device": "/dev/spidev1.0", "guard_us": 3000,
       "enable": line(5), "interrupt": line(6)}
SHUNT = {"type": "afe", "module": 1, "shunt_ohm": 0.0005}
ALERT = line(4)
CHAINS = {
    "mc33772c-spi": chain("mc33772c", SPI, [module(6)]),
    "mc33771c-spi": chain("mc33771c", SPI, [module(14)], reset=line(7)),
    "mc33772c-tpl": chain("mc33772c", TPL, [module(5, count=3)]),
    "mc33771c-tpl": chain("mc33771c", TPL, [module(12, count=2)]),
}


@pytest.mark.parametrize("name", CHAINS)
def test_it_connects_measures_and_outlives_a_kill(start_rig, start_daemon, name):
    rig = start_rig(pack(string(CHAINS[name], current=SHUNT), scan_period_ms=200))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    daemon.kill()
    daemon.start()
    daemon.wait_for_state("connected")
    daemon.sim("cell 6 voltage 3.3876")
    daemon.sim("load -7.5")
    daemon.wait_for_status(lambda status: status["cell_max_v"] == pytest.approx(3.3876, abs=0.001)
                           and status["current_a"] == pytest.approx(-7.5, abs=0.01))


def test_a_receive_that_times_out_names_the_missing_module(start_rig, start_daemon):
    rig = start_rig(pack(string(CHAINS["mc33772c-tpl"]), scan_period_ms=200, stale_after_ms=2000))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    daemon.sim("link break 3")
    wait_for(lambda: "module 3 does not answer" in daemon.wait_for_fault("afe_communication")["message"],
             "the fault to name module 3")
    assert rig.string()["driven"] == []
    wait_for(lambda: rig.string()["closed"] == [], "the contacts to part")
    daemon.sim("link ok")
    daemon.wait_for_state("connected")


def test_the_chips_raise_the_alert_when_the_daemon_hangs(start_rig, start_daemon):
    rig = start_rig(pack(string(chain("mc33772c", SPI, alert=ALERT))))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    with daemon.frozen():
        wait_for(lambda: rig.line(ALERT)["high"], "the chip to reset")
    wait_for(lambda: not rig.line(ALERT)["high"], "the chip to be set up again")
    daemon.wait_for_state("connected")


def test_a_junction_box_ends_the_precharge_and_the_commands_answer(start_rig, start_daemon):
    sides = [{"name": role, "pin": pin, "type": "voltage", "scale": 21, "role": role}
             for pin, role in enumerate(["pack_voltage", "load_voltage"])]
    box = chain("mc33772c", {"type": "spi", "device": "/dev/spidev2.0"}, [module(0, inputs=(), aux=sides)])
    switch = contactors(precharge=line(22))
    daemon = start_daemon(rig=start_rig(pack(string(box, CHAINS["mc33771c-spi"], current=SHUNT, switch=switch))))
    daemon.wait_for_state("connected")

    assert "serial number" in daemon.bmsctl("identity").stdout
    assert "MEAS_CELL14" in daemon.bmsctl("registers", "--module", "2").stdout
    assert "shunt open" in daemon.bmsctl("self-test").stdout
    for command, expected in [("faults", "spoilt"), ("backstop", "cell overvoltage"), ("fuses", "serial number")]:
        assert expected in daemon.bmsctl("chip", command).stdout
    assert "no EEPROM" in daemon.bmsctl("chip", "eeprom", "0", "4", check=False).stderr
    assert daemon.bmsctl("chip", "fault-pin", check=False).returncode != 0
    assert daemon.status()["state"] == "connected"
