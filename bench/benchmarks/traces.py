"""Block traces through live NBD over a 2 ms backend, beside no cache and nbdkit's cache filter.

Every contender gets the same requests, as fast as it takes them, and starts with an empty cache and an
empty image. Both caches write back, buffered, and nbdkit has its default 64 KiB blocks. The client
flushes after each 16 MiB that it writes, and at the end.
"""

import json
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

from harness import units
from harness.agent import Agent
from harness.contenders import NBDKIT, OURS, UNCACHED, WRITE_BACK, nbdkit_over_delay
from harness.lab import Lab
from harness.processes import Failure
from harness.results import Sample
from harness.units import BLOCK, MIB


def add_arguments(parser: ArgumentParser) -> None:
    add, count = parser.add_argument, units.positive(int)
    add("--trace", type=Path, action="append", default=[], help="of one disk, as `flashfleet replay` reads; repeatable")
    add("--trace-cache", type=units.size, default="256M", help="the size of both caches (default: %(default)s)")
    add("--trace-depth", type=count, default=8, help="requests in flight (default: %(default)s)")
    add("--trace-disk", type=units.size, default="32G", help="offsets wrap round at this (default: %(default)s)")
    add("--trace-limit", type=count, help="requests to take from each trace (default: all)")
    add("--trace-rounds", type=count, default=1, help="replays on each contender (default: %(default)s)")


def run(lab: Lab) -> None:
    if not lab.args.trace:
        raise Failure("name at least one trace with --trace")
    for trace in lab.args.trace:
        contenders = {
            OURS: partial(replay_on_ours, lab, trace),
            UNCACHED: partial(replay_on_backend, lab, trace),
            NBDKIT: partial(replay_on_nbdkit, lab, trace),
        }
        name = trace.name.partition(".")[0]
        title = f"Trace {name}, 2 ms backend, {units.show_size(lab.args.trace_cache)} cache"
        result = lab.compare(title, contenders, target=1, warm_up=False, rounds=lab.args.trace_rounds)
        lab.judge("index bytes a block", result["contenders"][OURS]["index bytes a block"]["median"])


def replay_on_ours(lab: Lab, trace: Path) -> Sample:
    with (
        lab.slow_backend(empty_image(lab)) as backend,
        lab.agent(flash_size=lab.args.trace_cache, flash_io="buffered") as agent,
    ):
        warm_up(lab, agent)
        sample = replay(lab, trace, agent.attach("disk", backend, *WRITE_BACK))
        status, disk = agent.status(), agent.show("disk")
    read_bytes = max(1, disk["read_hit_bytes"] + disk["read_miss_bytes"])
    return {
        **sample,
        "read hits, %": 100 * disk["read_hit_bytes"] / read_bytes,
        "cached MiB": disk["cached_bytes"] / MIB,
        "index bytes a block": status["index_memory_bytes"] / max(1, disk["cached_bytes"] // BLOCK),
    }


def replay_on_backend(lab: Lab, trace: Path) -> Sample:
    with lab.slow_backend(empty_image(lab)) as uri:
        return replay(lab, trace, uri)


def replay_on_nbdkit(lab: Lab, trace: Path) -> Sample:
    with nbdkit_over_delay(lab, empty_image(lab), f"cache-max-size={lab.args.trace_cache}") as uri:
        return replay(lab, trace, uri)


def empty_image(lab: Lab) -> Path:
    """No larger than it must be, since nbdkit scans a bitmap of the whole disk at each flush."""
    return lab.image("trace.raw", lab.args.trace_disk)


def warm_up(lab: Lab, agent: Agent) -> None:
    """On a small disk, because the index keeps any memory that it grows to."""
    with lab.slow_backend(lab.image("scratch.raw", "32M"), delay="0") as backend:
        uri = agent.attach("scratch", backend, *WRITE_BACK)
        lab.warm_up(uri, rw="randrw", bsrange="512-64k", iodepth=lab.args.trace_depth, fsync=256)
        agent.disk("detach", "scratch", "--discard-dirty")


def replay(lab: Lab, trace: Path, uri: str) -> Sample:
    flags = ["--nbd", uri, "--overwrite", "--wrap", "--queue-depth", lab.args.trace_depth, "--json"]
    limit = ["--limit", lab.args.trace_limit] if lab.args.trace_limit else []
    report = json.loads(lab.flashfleet("replay", trace, *flags, *limit))
    return {
        "iops": report["iops"],
        "requests": report["all"]["requests"],
        "seconds": report["seconds"],
        "p99_us": report["all"]["p99_us"],
    }
