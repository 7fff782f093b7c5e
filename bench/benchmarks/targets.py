"""Every target for speed and size, in one report and one plot.

The parts are the rows of `peers`, and the benchmarks traces, recovery, index, allocation, idle and
steady. The --help of each gives its method. With --merge, parts that ran at different times or with
different options add up to one report.
"""

from argparse import ArgumentParser

from benchmarks import allocation, idle, index, peers, recovery, steady, traces
from harness import parts
from harness.lab import Lab

PARTS = {
    **peers.ROWS,
    "traces": traces.run,
    "recovery": recovery.run,
    "index": index.run,
    "allocation": allocation.run,
    "idle": idle.run,
    "steady": steady.run,
}


def add_arguments(parser: ArgumentParser) -> None:
    parts.add_choice(parser, PARTS)
    peers.add_sizes(parser)
    for benchmark in (traces, recovery, index, idle, steady):
        benchmark.add_arguments(parser)


def run(lab: Lab) -> None:
    parts.run(lab, PARTS)
