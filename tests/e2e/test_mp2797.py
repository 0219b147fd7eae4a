"""The unmodified daemon on an MP2797, through its real i2c-dev, spidev and libgpiod code."""

import pytest

from harness import chain, line, module, pack, string, wait_for

I2C = {"type": "i2c", "device": "/dev/i2c-1"}
SPI = {"type": "spi", "device": "/dev/spidev0.0"}
LINKS = {
    "i2c-crc": {**I2C, "crc": True},
    "i2c": {**I2C, "crc": False},
    "spi-crc": {**SPI, "crc": True},
    "spi": {**SPI, "crc": False},
}
ALERT = line(4)


def mp2797(bus=None, **keys):
    return pack(string(chain("mp2797", bus=bus, modules=[module(16, inputs=(1, 2, 3, 4))], alert=ALERT)), **keys)


def wait_for_mosfets(rig, *names):
    wait_for(lambda: sorted(rig.string()["closed"]) == sorted(names), f"these MOSFETs to be on: {names}")


@pytest.mark.parametrize("link", LINKS)
def test_it_connects_measures_and_recovers_from_a_reset(start_rig, start_daemon, link):
    rig = start_rig(mp2797(LINKS[link]))
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")
    wait_for_mosfets(rig, "charge", "discharge")

    daemon.sim("cell 16 voltage 3.4321")
    daemon.sim("load -7.5")
    daemon.wait_for_status(lambda status: status["cell_max_v"] == pytest.approx(3.4321, abs=0.001)
                           and status["current_a"] == pytest.approx(-7.5, abs=0.02))

    daemon.sim("load off")
    closings = rig.string()["closings"]
    daemon.sim("chip 1 reset")
    wait_for(lambda: rig.string()["closings"] != closings, "the MOSFETs to close again")
    daemon.wait_for_state("connected")

    daemon.stop()
    assert rig.string()["closed"] == []
    assert rig.state()["violations"] == 0, rig.state()["first_violation"]


def test_a_charger_can_cure_an_undervoltage_that_the_chip_has_latched(start_rig, start_daemon):
    rig = start_rig(mp2797())
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    daemon.sim("cell 3 voltage 2.3")
    daemon.wait_for_fault("afe_undervoltage")
    wait_for_mosfets(rig, "charge")
    daemon.sim("load 5")
    daemon.wait_for_status(lambda status: status["current_a"] == pytest.approx(5, abs=0.02))
    assert not rig.line(ALERT)["high"]

    daemon.sim("cell 3 free")
    wait_for_mosfets(rig, "charge", "discharge")


def test_the_watchdog_opens_the_mosfets_of_a_killed_daemon(start_rig, start_daemon):
    rig = start_rig(mp2797())
    daemon = start_daemon(rig=rig)
    daemon.wait_for_state("connected")

    daemon.kill()
    wait_for_mosfets(rig)
    daemon.start()
    wait_for_mosfets(rig, "charge", "discharge")


def test_chip_commands_answer_and_the_store_needs_confirming(start_rig, start_daemon):
    daemon = start_daemon(rig=start_rig(mp2797()))
    daemon.wait_for_state("connected")
    assert "active" in daemon.bmsctl("chip", "status").stdout
    assert "cell over-voltage" in daemon.bmsctl("chip", "backstop").stdout
    assert "cell 16" in daemon.bmsctl("chip", "currents").stdout
    assert "MTP pages used" in daemon.bmsctl("chip", "memory").stdout

    daemon.bmsctl("disconnect")
    wait_for_mosfets(daemon.rig)
    wait_for(lambda: daemon.bmsctl("chip", "detect", "load", check=False).returncode == 0, "detection to be accepted")
    refusal = daemon.bmsctl("chip", "store-mtp", check=False)
    assert refusal.returncode != 0
    assert "irreversible" in refusal.stderr
