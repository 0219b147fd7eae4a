"""
Memory over a million scans, with faults, reloads and broker restarts.

The unmodified daemon simulates its pack, and preload/warp.c speeds up the clock that its scans follow.
"""

import itertools
import time

from harness import chain, module, pack, string
from packs import SPI
from stage import Stage, memory_bytes, meter, print_table

SCANS = 1_000_000
READINGS = 10
WARP = 100
PERIOD_MS = 20
FAULT_S = 0.05
FAULTS = [
    ("cell 3 voltage 3.8", "cell 3 free"),
    ("link silent", "link ok"),
    ("temperature 1 70", "temperature 1 free"),
    ("chip 1 reset", "link corrupt 3"),
    ("wire 5 open", "wire 5 ok"),
    ("link unplug", "link ok"),
    ("load -300", "load cycle"),
]


def configuration(broker):
    return pack(string(chain("max17852", SPI, [module(14, range(4))]),
                       current={"type": "afe", "module": 1, "shunt_ohm": 0.0002}),
                scan_period_ms=PERIOD_MS, stale_after_ms=3000, simulation={"load": "cycle"},
                mqtt={"url": broker.url, "period_ms": 50}, home_assistant={"enabled": True})


def disturb(daemon, broker):
    """Goes on for ever, and yields the number of broker restarts whenever the daemon is connected and at rest."""
    for restarts in itertools.count(1):
        for fault, repair in FAULTS:
            daemon.sim(fault)
            time.sleep(FAULT_S)
            daemon.sim(repair)
            time.sleep(FAULT_S)
            daemon.bmsctl("clear-faults", check=False)
        broker.restart()
        # It also cuts short the pause before the next connection.
        daemon.bmsctl("reload")
        broker.wait_for_log("Received PUBLISH")
        time.sleep(4 * FAULT_S)
        yield restarts


def measure(share):
    rows = []
    with Stage() as stage:
        broker = stage.broker()
        daemon = stage.daemon(configuration(broker), stage.bus(), preload=["meter", "warp"], env={"BMSD_WARP": WARP})
        for restarts in disturb(daemon, broker):
            counters = meter(daemon)
            if counters["scans"] < (len(rows) + 1) * SCANS * share / READINGS:
                continue
            memory = memory_bytes(daemon)
            events = max(event["seq"] for event in daemon.json("events")["events"])
            sizes = [f"{size / 1000:,.0f} kB" for size in (counters["heap"], memory["Anonymous"], memory["Rss"])]
            rows.append([f"{counters['scans']:,}", restarts, f"{events:,}", *sizes])
            if len(rows) == READINGS:
                break
    print_table(["Scans", "Broker restarts", "Events", "Heap in use", "Own memory", "Resident"], rows)
