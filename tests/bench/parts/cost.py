"""
Processor time and memory, from 16 to 8,680 cells.

The simulator is in the rig's process. What is left of it in the daemon is the shim's talk with the rig, in ioctl().
"""

import time
from collections import Counter

from packs import pack_of_cells, pack_on_uarts
from stage import DRIVER_THREADS, Stage, memory_bytes, meter, print_table, threads

SECONDS = 30
# By then the estimator has found the charge, and the black box's ring has been written all the way round.
WARM_UP_S = 60
MB = 1e6
COLUMNS = {**dict.fromkeys(DRIVER_THREADS, "drivers"), "control": "control"}


def sample(daemon):
    counts = Counter(meter(daemon), wall_ns=time.monotonic_ns())
    for task, name in threads(daemon).items():
        counts[COLUMNS.get(name, "other")] += int((task / "schedstat").read_text().split()[0])
    return counts


def measure_pack(title, make_config, share):
    with Stage() as stage:
        config = make_config(stage.directory)
        daemon, _ = stage.connected_daemon(config, preload=["meter"])
        time.sleep(WARM_UP_S * share)
        before = sample(daemon)
        time.sleep(SECONDS * share)
        used = sample(daemon) - before
        memory = memory_bytes(daemon)
        status = daemon.status()
        assert status["valid"] and status["state"] == "connected", status

    used["drivers"] -= used["left_out_ns"] + used["sleep_ns"]
    used["all"] = used["drivers"] + used["sleep_ns"] + used["control"] + used["other"]
    scans = used["scans"] / sum(len(string["chains"]) for string in config["strings"])
    return [title, f"{scans / used['wall_ns'] * 1e9:.1f}",
            *(f"{100 * used[kind] / used['wall_ns']:.2f} %"
              for kind in ("all", "control", "other", "drivers", "sleep_ns")),
            f"{used['sleeps'] / scans:.0f} × {used['sleep_ns'] / used['sleeps'] / 1000:.0f} µs",
            f"{100 * used['left_out_ns'] / used['wall_ns']:.1f} %",
            f"{memory['Rss'] / MB:.1f} MB", f"{memory['Anonymous'] / MB:.1f} MB"]


def measure(share):
    packs = {"16, MP2797": lambda _: pack_of_cells(16), "868, MAX17852": pack_on_uarts}
    packs.update({f"{cells:,}, MC33775A": lambda _, cells=cells: pack_of_cells(cells) for cells in (86, 868, 8680)})
    print_table(["Cells", "Scans a second", "Of a core", "Control loop", "Outputs and store", "Drivers", "Their sleeps",
                 "Sleeps a scan", "Left out", "Resident", "Its own"],
                [measure_pack(title, make_config, share) for title, make_config in packs.items()])
