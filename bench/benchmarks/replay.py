"""The speed of `flashfleet replay`, and its memory as the trace grows tenfold.

The trace is made up unless you give one: four volumes, with skewed random requests of 4 to 64 KiB
and some long scans. Times are of the whole command, so they include the start of the JVM. Memory is
the process's peak resident size.
"""

import json
import os
import random
import subprocess
import time
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

from harness import units
from harness.lab import Lab
from harness.processes import LAUNCHER, Failure, spawn
from harness.results import Sample
from harness.units import BLOCK, MIB

TICKS_PER_REQUEST = 20_000


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--requests", type=int, default=300_000, help="in the shorter trace (default: 300000)")
    parser.add_argument("--flash-size", type=units.size, default=units.size("512M"), help="(default: 512M)")
    parser.add_argument("--trace", help="also time this trace")


def run(lab: Lab) -> None:
    short = write_trace(lab.path("short.csv"), lab.args.requests)
    long = write_trace(lab.path("long.csv"), 10 * lab.args.requests)
    for title, trace in [("Replay of the made-up trace", long), (f"Replay of {lab.args.trace}", lab.args.trace)]:
        if trace:
            speeds = {"default policy": [], "plain LRU": ["--policy", "lru", "--admit-after", "0"]}
            contenders = {name: partial(replay, lab, trace, *flags) for name, flags in speeds.items()}
            lab.compare(title, contenders, metric="touches_s", warm_up=False)
    small, large = replay(lab, short), replay(lab, long)
    lab.table(
        "Ten times the trace, with the same flash",
        [
            {"touches": row["touches"], "touches a second": row["touches_s"], "peak MiB": row["peak_bytes"] / MIB}
            for row in (small, large)
        ],
    )
    lab.judge("million touches a second", large["touches_s"] / 1e6, at_least=5)
    lab.judge("the growth in memory, within the JVM's noise", large["peak_bytes"] / small["peak_bytes"], at_most=1.1)


def replay(lab: Lab, trace: Path, *flags: str) -> Sample:
    command = [LAUNCHER, "replay", trace, "--flash-size", lab.args.flash_size, "--json", *flags]
    start = time.monotonic()
    with spawn(command, stdout=subprocess.PIPE) as process:
        output = "".join(process.stdout or ())
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.monotonic() - start
    if process.returncode:
        raise Failure(f"replay of {trace} failed")
    touches = json.loads(output)["block_touches"]
    return {"touches": touches, "touches_s": touches / seconds, "peak_bytes": usage.ru_maxrss * 1024}


def write_trace(path: Path, requests: int) -> Path:
    rng, scanned = random.Random(1), 1 << 26
    with open(path, "w") as trace:
        for number in range(requests):
            if number // 1000 % 10 == 9:
                volume, block, blocks = 0, scanned, 16
                scanned += blocks
            else:
                volume, block, blocks = number % 4, int(2 ** (22 * rng.random())) * 16, 1 << int(5 * rng.random())
            kind = "Write" if rng.random() < 0.3 else "Read"
            trace.write(f"{number * TICKS_PER_REQUEST},host,{volume},{kind},{block * BLOCK},{blocks * BLOCK},0\n")
    return path
