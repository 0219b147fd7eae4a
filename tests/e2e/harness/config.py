"""Configurations as dictionaries. Each builder gives the least that loads; keyword arguments add or replace keys."""

import yaml

# A busy machine can stall a process for seconds, and only tests of stale data should notice.
STALE_AFTER_MS = 10000

CELLS = {"mp2797": 16, "mc33772c": 6, "mc33771c": 14, "mc33775a": 14, "max17852": 14}


def without_none(keys):
    return {key: value for key, value in keys.items() if value is not None}


def line(number_or_name, chip="gpiochip0", **keys):
    return {"chip": chip, "line": number_or_name, **keys}


def contactors(**keys):
    return {"type": "contactors", "positive": line(17), **keys}


def module(cells=16, inputs=(1,), **keys):
    temperatures = [{"input": pin, "thermistor": "ntc10k"} for pin in inputs]
    return without_none({"cells": cells, "temperatures": temperatures or None, **keys})


def chain(afe="mp2797", bus=None, modules=None, **keys):
    i2c, spi = {"type": "i2c", "device": "/dev/i2c-1"}, {"type": "spi", "device": "/dev/spidev0.0"}
    bus = bus or (i2c if afe == "mp2797" else spi)
    return {"afe": afe, "bus": bus, "modules": modules or [module(CELLS[afe])], **keys}


def string(*chains, **keys):
    """With an MP2797 first, its shunt and MOSFETs; otherwise a contactor and no current sensor."""
    chains = list(chains) or [chain()]
    has_fets = chains[0]["afe"] == "mp2797"
    return without_none({
        "name": "main",
        "chains": chains,
        "current": {"type": "afe", "module": 1, "shunt_ohm": 0.0005} if has_fets else {"type": "none"},
        "switch": {"type": "afe-fets"} if has_fets else contactors(),
        **keys,
    })


def pack(*strings, **keys):
    """A whole configuration. A key given as None is left out."""
    return without_none({
        "version": 1,
        "name": "test",
        "scan_period_ms": 100,
        "stale_after_ms": STALE_AFTER_MS,
        "cell": {"profile": "lfp", "capacity_ah": 100},
        "thermistors": {"ntc10k": {"r25_ohm": 10000, "beta_k": 3435, "pullup_ohm": 10000}},
        "strings": list(strings) or [string()],
        **keys,
    })


class Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data):
        """bmsd refuses aliases, which PyYAML would write for a dictionary that is used twice."""
        return True


def write_config(path, config):
    """Writes a dictionary, or text as it is, and returns the path."""
    text = config if isinstance(config, str) else yaml.dump(config, Dumper=Dumper, sort_keys=False)
    path.write_text(text, encoding="utf-8")
    return path


def big_pack(**keys):
    """868 cells: a full chain of 62 modules."""
    bus = {"type": "tpl", "device": "/dev/spidev0.0", "rx_device": "/dev/spidev1.0"}
    return pack(string(chain("mc33771c", bus, [module(14, count=62)])), scan_period_ms=500, **keys)
