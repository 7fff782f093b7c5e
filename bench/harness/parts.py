"""Benchmarks made of parts, which can be run one at a time."""

import time
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Mapping

from harness.lab import Lab
from harness.processes import Failure

Parts = Mapping[str, Callable[[Lab], None]]


def add_choice(parser: ArgumentParser, parts: Parts) -> None:
    def part(name: str) -> str:
        if name not in parts:
            raise ArgumentTypeError(f"there is no part {name}; choose from {', '.join(parts)}")
        return name

    parser.add_argument("parts", nargs="*", type=part, metavar="PART", help="default: all")
    parser.add_argument("--merge", action="store_true", help="keep the other parts of the report in --output")
    parser.set_defaults(order=list(parts))


def run(lab: Lab, parts: Parts) -> None:
    """A part that fails is reported as not measured, and the others go on."""
    for name in dict.fromkeys(lab.args.parts or parts):
        lab.part, started = name, time.monotonic()
        try:
            parts[name](lab)
        except Failure as failure:
            lab.fail(failure)
        lab.say(f"bench: {name} took {time.monotonic() - started:.0f} s")
