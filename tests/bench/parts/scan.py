"""Scan times on the simulator's clock."""

from statistics import mean, median

from harness import run, write_config
from packs import CHAINS, pack_of_chain
from stage import PROGRAMS, Stage, print_table

# Five minutes, so that every routine diagnostic has its turns.
SCANS = 3000


def time_scans(path, count, bled):
    """Each scan's milliseconds: whole, and without the gaps of a TPL readout."""
    rows = run(PROGRAMS / "bench-scan", path, count, bled).stdout.splitlines()
    return list(zip(*([int(word) / 1000 for word in row.split()] for row in rows)))


def describe(title, least_ms, idle_ms, balancing_ms):
    def against_least(time_ms):
        return f"{time_ms:.1f} ms" + (f" ({time_ms / least_ms:.3f})" if least_ms else "")
    return [title, f"{least_ms} ms" if least_ms else "", against_least(median(idle_ms)), against_least(mean(idle_ms)),
            f"{max(idle_ms):.1f} ms", against_least(mean(balancing_ms)), f"{max(balancing_ms):.1f} ms"]


def measure(share):
    rows = []
    with Stage() as stage:
        for chain in CHAINS:
            path = write_config(stage.directory / "pack.yaml", pack_of_chain(chain))
            every_cell = 2 ** chain.module["cells"] - 1
            whole, gapless = zip(*(time_scans(path, round(SCANS * share), bled) for bled in (0, every_cell)))
            if chain.afe == "mc33775a" and chain.least_ms:
                rows.append(describe(chain.title + ", without the readout's gaps", chain.least_ms, *gapless))
                rows.append(describe("the same with them", None, *whole))
            else:
                rows.append(describe(chain.title, chain.least_ms, *whole))
    print_table(["Chain", "Least", "Median", "Mean", "Longest", "Mean, balancing", "Longest, balancing"], rows)
