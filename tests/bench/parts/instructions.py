"""Instructions for each cell and scan, counted by callgrind."""

from collections import Counter

from harness import Process, write_config
from packs import pack_of_cells
from stage import PROGRAMS, Stage, print_table

SCANS = 100
STEPS = ("driver", "protection", "management", "store", "payloads")


def count_steps(profile):
    """The instructions under each step_ function of steps.c, less those of the simulator that the driver called."""
    counts, fields = Counter(), {}
    rows = iter(profile.splitlines())
    for row in rows:
        key, _, value = row.partition("=")
        fields[key] = value
        if key in ("fl", "fi", "fe"):
            fields["file"] = value
        if key != "calls":
            continue
        cost = int(next(rows).split()[1])
        callee_file = fields.pop("cfi", None) or fields.pop("cfl", None) or fields["file"]
        if fields["cfn"].startswith("step_"):
            counts[fields["cfn"].split(".")[0].removeprefix("step_")] += cost
        elif "src/sim/" in callee_file and "src/afe/" in fields["fl"]:
            counts["driver"] -= cost
    return counts


def measure_pack(cells, scans):
    with Stage() as stage:
        config = pack_of_cells(cells)
        # Nothing here drives a contactor, and without one the load's current flows.
        for string in config["strings"]:
            string["switch"] = {"type": "none"}
        profile = stage.directory / "profile"
        callgrind = Process(["valgrind", "--tool=callgrind", "--toggle-collect=measured*", "--compress-strings=no",
                             f"--callgrind-out-file={profile}", PROGRAMS / "bench-steps",
                             write_config(stage.directory / "pack.yaml", config), scans], stage.directory / "log")
        stage.callback(callgrind.stop)
        assert callgrind.launch().popen.wait() == 0, callgrind.log
        counts = count_steps(profile.read_text())
    total = sum(counts.values()) / scans
    return [f"{cells:,}", *(f"{counts[step] / scans / cells:,.0f}" for step in STEPS), f"{total / cells:,.0f}",
            f"{total:,.0f}"]


def measure(share):
    print_table(["Cells", "Driver", "Protection", "Management", "Hand-over and store", "MQTT payloads", "All",
                 "All, a scan"], [measure_pack(cells, round(SCANS * share)) for cells in (16, 86, 868, 8680)])
