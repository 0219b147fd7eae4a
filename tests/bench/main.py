"""Measures what docs/performance.md states, and prints its tables. scripts/bench builds first and then runs this."""

import argparse

from parts import calls, cost, fleet, instructions, reaction, scan, soak

PARTS = {"scan": scan, "calls": calls, "reaction": reaction, "cost": cost, "instructions": instructions, "soak": soak,
         "fleet": fleet}


def main():
    summaries = [f"  {name:14}{part.__doc__.strip().splitlines()[0]}" for name, part in PARTS.items()]
    parser = argparse.ArgumentParser(prog="scripts/bench", formatter_class=argparse.RawDescriptionHelpFormatter,
                                     epilog="\n".join(["parts:", *summaries]))
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--quick", action="store_true", help="a tenth of each run, to try a change")
    options = parser.parse_args()
    for name in options.parts:
        if name not in PARTS:
            parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")

    for name in options.parts or PARTS:
        print(f"## {name}\n", flush=True)
        PARTS[name].measure(0.1 if options.quick else 1)


main()
