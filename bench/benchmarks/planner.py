"""The time to plan for 1,000 hosts and 50,000 VMs, beside an exhaustive search.

Each sample is the first plan of a new JVM, so nothing is compiled yet, and has every move until no
more fit. Three in ten hosts are overloaded. The exhaustive search runs next in the same JVM; it finds
only the first move, and must agree with the planner on it.
"""

import json
from argparse import ArgumentParser

from harness.lab import Lab
from harness.results import Row, spread

FLEETS = {
    "equal": "equal flash",
    "mixed": "every host's flash differs",
    "memory": "mixed, and memory is short",
    "full": "mixed, and little room is left",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--hosts", type=int, default=1000, help="with 50 VMs each (default: 1000)")


def run(lab: Lab) -> None:
    rows: list[Row] = []
    for fleet, title in FLEETS.items():
        lab.say(f"planner: {title}")
        command = [*lab.java.program("PlannerTime"), fleet, lab.args.hosts]
        samples = [json.loads(lab.run(*command, seed)) for seed in range(lab.args.rounds)]
        seconds = spread([sample["seconds"] for sample in samples])
        rows.append(
            {
                "fleet": title,
                "moves": spread([sample["moves"] for sample in samples])["median"],
                "seconds, median": seconds["median"],
                "seconds, longest": max(sample["seconds"] for sample in samples),
                "exhaustive seconds for one move": spread([sample["exhaustive"] for sample in samples])["median"],
            }
        )
    lab.table(f"Planning for {lab.args.hosts:,} hosts and {50 * lab.args.hosts:,} VMs", rows)
    lab.judge("seconds for the slowest plan", max(row["seconds, longest"] for row in rows), at_most=1)
