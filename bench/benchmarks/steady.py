"""Ten minutes of random writes in write-back, on a disk twice the size of the cache.

Neither throughput nor memory may drift. The first quarter of the run, in which the cache fills, is
shown but not judged.
"""

import time
from argparse import ArgumentParser
from concurrent.futures import ThreadPoolExecutor
from statistics import mean, median

from harness import units
from harness.lab import Lab
from harness.units import MIB

WINDOWS = 20


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--steady-cache", type=units.size, default="1G", help="the size of the flash (default: %(default)s)")
    add("--steady-seconds", type=units.positive(float), default=600, help="default: %(default)s")


def run(lab: Lab) -> None:
    window = lab.args.steady_seconds / WINDOWS
    log = lab.path("steady")
    with ThreadPoolExecutor() as pool, lab.agent(flash_size=lab.args.steady_cache) as agent:
        image = lab.image("steady.raw", 2 * lab.args.steady_cache, filled=True)
        uri = agent.attach("disk", image, "--mode", "write-back", "--admit-after", "0")
        logging = {"write_iops_log": log, "log_avg_msec": max(1, round(window * 100))}
        runtime = units.milliseconds(lab.args.steady_seconds)
        load = pool.submit(lab.fio, uri, rw="randwrite", iodepth=32, runtime=runtime, **logging)
        memory: list[float] = []
        while len(memory) < WINDOWS and not (load.done() and load.exception()):
            time.sleep(window)
            memory.append(agent.resident_bytes() / MIB)
            lab.say(f"steady: {len(memory)} of {WINDOWS}: {memory[-1]:.0f} MiB")
        total = load.result()
        dirty = agent.show("disk")["dirty_bytes"]
    rates = window_rates(f"{log}_iops.1.log", window)
    lab.table(
        f"Steady write-back at twice the size of a {units.show_size(lab.args.steady_cache)} cache",
        [{"second": (i + 1) * window, "iops": rates[i], "resident MiB": memory[i]} for i in range(WINDOWS)],
        f"4 KiB random writes at depth 32 averaged {units.show(total['iops'])} IOPS with a p99 of "
        f"{units.show(total['p99_us'])} µs, and {units.show_size(dirty)} was dirty at the end.",
    )
    quarter = WINDOWS // 4
    early, late = slice(quarter, 2 * quarter), slice(-quarter, None)
    lab.judge("the last quarter's rate over the second's", ratio(mean(rates[late]), mean(rates[early])), at_least=0.8)
    lab.judge("the slowest window over the median", ratio(min(rates[quarter:]), median(rates[quarter:])), at_least=0.5)
    lab.judge("the last quarter's memory over the second's", max(memory[late]) / max(memory[early]), at_most=1.05)


def window_rates(log: str, window: float) -> list[float]:
    """Each line is a rate since the line before. A stall shows as a gap, so lines are weighed by time."""
    counts, before_ms = [0.0] * WINDOWS, 0
    with open(log) as lines:
        for line in lines:
            at_ms, iops = map(int, line.split(",")[:2])
            counts[min(WINDOWS - 1, int((at_ms - 1) / 1000 / window))] += iops * (at_ms - before_ms) / 1000
            before_ms = at_ms
    return [count / window for count in counts]


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
