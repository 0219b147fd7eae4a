"""bmsctl probe, through the real device code, on every chip and link."""

import pytest
import yaml

from harness import bmsctl, chain, module, pack, string, write_config

I2C = {"type": "i2c", "device": "/dev/i2c-1"}
SPI = {"type": "spi", "device": "/dev/spidev0.0"}
TPL = {"type": "tpl", "device": "/dev/spidev0.0", "rx_device": "/dev/spidev1.0"}

CHAINS = [
    ("mp2797", {**I2C, "address": 0x21}, [13]),
    ("mp2797", {**SPI, "crc": False}, [16]),
    ("max17852", SPI, [12]),
    ("max17852", {"type": "uart"}, [14, 14, 9]),
    ("max17852", {"type": "uart", "loopback": "internal"}, [8, 14]),
    ("max17852", {**SPI, "type": "max17841"}, [14, 10]),
    ("mc33775a", SPI, [14]),
    ("mc33775a", TPL, [14, 4, 12]),
]


def probe(rig, bus, **options):
    extra = ["--rx-device", bus["rx_device"]] if "rx_device" in bus else []
    extra += ["--address", bus["address"]] if "address" in bus else []
    return bmsctl("probe", bus["type"], bus["device"], *extra, env=rig.client_env, **options)


@pytest.mark.parametrize("afe, bus, cells", CHAINS, ids=[f"{afe}-{bus['type']}" for afe, bus, _ in CHAINS])
def test_it_prints_a_configuration_that_matches_the_chain(workdir, start_rig, afe, bus, cells):
    bus = {"device": str(workdir / "tty"), **bus}
    rig = start_rig(pack(string(chain(afe, bus, [module(count) for count in cells]))))
    text = probe(rig, bus).stdout

    found = yaml.safe_load(text)["strings"][0]["chains"][0]
    assert found["afe"] == afe
    assert bus.items() <= found["bus"].items()
    assert [entry["cells"] for entry in found["modules"] for _ in range(entry["count"])] == cells
    bmsctl("check", write_config(workdir / "found.yaml", text))


def test_a_silent_bus_and_a_missing_device_are_told_apart(start_rig):
    rig = start_rig(pack())
    rig.sim("link silent")
    assert "no supported chip answers" in probe(rig, I2C, check=False).stderr
    rig.unplug("/dev/i2c-1")
    done = probe(rig, I2C, check=False)
    assert done.returncode == 1 and "/dev/i2c-1" in done.stderr and "answers" not in done.stderr


def test_it_leaves_a_running_pack_alone(start_rig, start_daemon):
    daemon = start_daemon(rig=start_rig(pack()))
    assert "stop bmsd first" in daemon.bmsctl("probe", "i2c", "/dev/i2c-1", check=False).stderr
