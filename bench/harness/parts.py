"""Benchmarks made of parts, which can be run one at a time."""

import signal
import time
import traceback
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from harness import report, units
from harness.lab import Lab
from harness.processes import Failure

Parts = Mapping[str, Callable[[Lab], None]]


def add_choice(parser: ArgumentParser, parts: Parts) -> None:
    def part(name: str) -> str:
        if name not in parts:
            raise ArgumentTypeError(f"there is no part {name}; choose from {', '.join(parts)}")
        return name

    add = parser.add_argument
    add("parts", nargs="*", type=part, metavar="PART", help="default: all")
    add("--merge", action="store_true", help="keep the other parts of the report in --output")
    add(
        "--patience",
        type=units.positive(float),
        default=600,
        help="seconds without progress after which a part is given up (default: %(default)s)",
    )
    parser.set_defaults(order=list(parts))


def run(lab: Lab, parts: Parts) -> None:
    """A part that fails or hangs is reported as not measured, and the others go on. Each is saved as it ends."""
    for name in dict.fromkeys(lab.args.parts or parts):
        lab.part, started = name, time.monotonic()
        try:
            with watchdog(lab):
                parts[name](lab)
        except Failure as failure:
            lab.fail(failure)
        except Exception as error:
            traceback.print_exc()
            lab.fail(Failure(repr(error)))
        report.write(lab)
        lab.remove_images()
        lab.say(f"bench: {name} took {time.monotonic() - started:.0f} s")


@contextmanager
def watchdog(lab: Lab) -> Iterator[None]:
    def check(*_: object) -> None:
        if time.monotonic() - lab.last_progress > lab.args.patience:
            lab.say(f"bench: giving up {lab.part}")
            raise Failure(f"no progress in {units.show(lab.args.patience)} s; see --patience")

    lab.say(f"bench: starting {lab.part}")
    signal.signal(signal.SIGALRM, check)
    signal.setitimer(signal.ITIMER_REAL, 1, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
