"""
Processor time and memory, from 16 to 8,680 cells.

The simulator is in the rig's process. What is left of it in the daemon is the shim's talk with the rig, in ioctl().
"""

import time
from collections import Counter

from packs import pack_of_cells
from stage import Stage, memory_bytes, meter, print_table, threads

SECONDS = 30
# By then the black box's ring has been written all the way round.
WARM_UP_S = 35
MB = 1e6
COLUMNS = {"chain": "drivers", "spi-target": "drivers", "control": "control"}


def sample(daemon):
    counts = Counter(meter(daemon), wall_ns=time.monotonic_ns())
    for task, name in threads(daemon).items():
        counts[COLUMNS.get(name, "other")] += int((task / "schedstat").read_text().split()[0])
    return counts


def measure_pack(cells, share):
    config = pack_of_cells(cells)
    with Stage() as stage:
        daemon, _ = stage.connected_daemon(config, preload=["meter"])
        time.sleep(WARM_UP_S * share)
        before = sample(daemon)
        time.sleep(SECONDS * share)
        used = sample(daemon) - before
        memory = memory_bytes(daemon)
        status = daemon.status()
        assert status["valid"] and status["state"] == "connected", status

    used["drivers"] -= used["ioctl_ns"]
    used["all"] = used["drivers"] + used["control"] + used["other"]
    scans_per_s = used["scans"] / len(config["strings"]) / used["wall_ns"] * 1e9
    return [f"{cells:,}", f"{scans_per_s:.1f}",
            *(f"{100 * used[kind] / used['wall_ns']:.2f} %" for kind in ("all", "drivers", "control", "other", "ioctl_ns")),
            f"{memory['Rss'] / MB:.1f} MB", f"{memory['Anonymous'] / MB:.1f} MB"]


def measure(share):
    print_table(["Cells", "Scans a second", "Of a core", "Drivers", "Control loop", "The rest", "Left out: in ioctl",
                 "Resident", "Of that, its own"], [measure_pack(cells, share) for cells in (16, 86, 868, 8680)])
