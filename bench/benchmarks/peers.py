"""Flashfleet in turn with nbdkit's cache filter, qemu-nbd and no cache at all.

Like meets like: one client, the same durability, page cache against page cache and direct against
direct. Checksums and demand tracking stay on. The rows:

  read-buffered   warm 4 KiB random reads at depths 1 and 32, against nbdkit's cache filter
  write-buffered  4 KiB random writes at depth 32 in write-back, against the same
  read-direct     warm 4 KiB random reads at depths 1 and 32, against qemu-nbd and the bare flash
  sequential      1 MiB reads and writes, against qemu-nbd
  flush           a 4 KiB write and a flush over a 2 ms backend, against nbdkit's cache filter
  misses          reads that all miss, over a 2 ms backend, against that backend alone
  many-disks      64 busy disks against one
  traces          each --trace over a 2 ms backend, against no cache and nbdkit's cache filter
  recovery        RAM per cached block, and restart after kill -9; as `bench/run recovery`
"""

import argparse
import json
import os
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks import recovery
from harness import units
from harness.processes import Failure
from harness.units import BLOCK, MIB, TIB

OURS, NBDKIT, QEMU, UNCACHED = "Flashfleet", "nbdkit's cache filter", "qemu-nbd", "no cache"
BARE = "fio on the flash file"
CACHE_EVERYTHING = ("--admit-after", "0", "--sequential-cutoff", "0")
WRITE_BACK = ("--mode", "write-back")
DIRECT = ("--cache=none", "--aio=io_uring")
NBDKIT_CACHING = ("cache=writeback", "cache-on-read=true")
# For 4 KiB requests, its default block of 64 KiB would make nbdkit move 16 times what it is asked to.
SMALL_BLOCKS = f"cache-min-block-size={BLOCK}"


def add_arguments(parser):
    add = parser.add_argument
    add("rows", nargs="*", type=row_name, metavar="ROW", help="default: all")
    add("--size", type=units.size, default="512M", help="of the warm disks (default: %(default)s)")
    add("--disks", type=units.positive(int), default=64, help="in many-disks (default: %(default)s)")
    add("--trace", type=Path, action="append", default=[], help="of one disk, as `flashfleet replay` reads; repeatable")
    add("--trace-cache", type=units.size, default="256M", help="the size of both caches (default: %(default)s)")
    add("--trace-depth", type=units.positive(int), default=8, help="requests in flight (default: %(default)s)")
    add("--trace-disk", type=units.size, default="32G", help="offsets wrap round at this (default: %(default)s)")
    add("--trace-limit", type=units.positive(int), help="requests to take from each trace (default: all)")
    recovery.add_arguments(parser)


def row_name(text):
    if text not in ROWS:
        raise argparse.ArgumentTypeError(f"there is no row {text}; choose from {', '.join(ROWS)}")
    return text


def run(lab):
    for name in lab.args.rows or ROWS:
        try:
            ROWS[name](lab)
        except Failure as failure:
            lab.fail(name, failure)


def read_buffered(lab):
    with warm_disk(lab, "buffered") as (agent, ours), warm_nbdkit(lab) as theirs:
        for depth, target in ((1, 1.3), (32, 1.5)):
            result = lab.compare(
                f"Warm 4 KiB random read, depth {depth}, buffered",
                loads(lab, {OURS: ours, NBDKIT: theirs}, rw="randread", iodepth=depth),
                target=target,
                notes=hits_from_now(agent),
            )
            p99 = {name: figures["p99_us"]["median"] for name, figures in result["contenders"].items()}
            lab.judge("p99 over that of " + NBDKIT, p99[OURS] / p99[NBDKIT], at_most=1)


def write_buffered(lab):
    with warm_disk(lab, "buffered", *WRITE_BACK) as (agent, ours), warm_nbdkit(lab) as theirs:
        contenders = loads(lab, {OURS: ours, NBDKIT: theirs}, agent, rw="randwrite", iodepth=32)
        lab.compare("4 KiB random write, depth 32, write-back, buffered", contenders, target=1.2)


def read_direct(lab):
    with warm_disk(lab, "direct") as (agent, ours), direct_qemu(lab) as theirs:
        for depth, targets in ((1, {QEMU: 1}), (32, {QEMU: 2, BARE: 0.6})):
            contenders = loads(lab, {OURS: ours, QEMU: theirs}, rw="randread", iodepth=depth)
            if BARE in targets:
                contenders[BARE] = bare_flash(lab, agent.flash, depth)
            title = f"Warm 4 KiB random read, depth {depth}, direct"
            lab.compare(title, contenders, target=targets, notes=hits_from_now(agent))


def sequential(lab):
    with warm_disk(lab, "direct", *WRITE_BACK) as (agent, ours), direct_qemu(lab) as theirs:
        for rw in ("read", "write"):
            contenders = loads(lab, {OURS: ours, QEMU: theirs}, agent, rw=rw, bs="1m", iodepth=8)
            lab.compare(f"1 MiB sequential {rw}, depth 8, direct", contenders, metric="mib_s", target=1)


def flush(lab):
    with (
        lab.slow_backend(lab.image("ours.raw", lab.args.size, filled=True)) as backend,
        lab.agent(flash_size=4 * lab.args.size, flash_io="buffered") as agent,
        nbdkit_over_delay(lab, lab.image("theirs.raw", lab.args.size, filled=True), SMALL_BLOCKS) as theirs,
    ):
        ours = agent.attach("disk", backend, *WRITE_BACK, *CACHE_EVERYTHING)
        contenders = loads(lab, {OURS: ours, NBDKIT: theirs}, agent, rw="randwrite", fsync=1)
        lab.compare("4 KiB write plus flush, 2 ms backend, buffered", contenders, target=4)


def misses(lab):
    """The disk is so large that a block is hardly ever read twice."""
    with lab.slow_backend(lab.image("huge.raw", TIB)) as backend, lab.agent() as agent:
        ours = agent.attach("disk", backend)
        for admission, flags, target in (
            ("default admission", (), 0.9),
            ("none admitted", ("--admit-after", "1"), None),
        ):
            if flags:
                agent.disk("set", "disk", *flags)
            lab.compare(
                f"All misses, 2 ms backend, depth 32, {admission}",
                loads(lab, {OURS: ours, UNCACHED: backend}, rw="randread", iodepth=32),
                target=target,
                notes=hits_from_now(agent),
            )


def many_disks(lab):
    """Together the many disks hold as much as the one, and each has the one's depth."""
    count = lab.args.disks
    with warm_disk(lab, "direct") as (agent, one):
        size = max(MIB, lab.args.size // count // MIB * MIB)
        many = [
            agent.attach(f"disk{i}", lab.image(f"many{i}.raw", size, filled=True), *CACHE_EVERYTHING)
            for i in range(count)
        ]
        lab.sweep(many)
        name = f"{count} disks"
        contenders = loads(lab, {name: many, "one disk": one}, rw="randread", iodepth=32)
        result = lab.compare(f"Warm 4 KiB random read, direct, {name} at once", contenders, target=0.8)
        if count > 1:
            least = result["contenders"][name]["least_share"]["median"]
            lab.judge("the slowest disk's rate over the mean", least, at_least=0.5)


def traces(lab):
    """Every run starts with an empty cache and an empty image. Both caches write back, buffered."""
    if not lab.args.trace:
        if "traces" in lab.args.rows:
            raise Failure("name at least one trace with --trace")
        lab.say("traces: skipped, since there is no --trace")
    for trace in lab.args.trace:
        contenders = {
            OURS: lambda: replay_on_ours(lab, trace),
            UNCACHED: lambda: replay_on(lab, trace, lab.slow_backend(trace_image(lab))),
            NBDKIT: lambda: replay_on(
                lab, trace, nbdkit_over_delay(lab, trace_image(lab), f"cache-max-size={lab.args.trace_cache}")
            ),
        }
        lab.compare(
            f"{trace.name}, 2 ms backend, {units.show_size(lab.args.trace_cache)} cache",
            contenders,
            target=1,
            warm_up=False,
            notes=lambda: "The client flushes after each 16 MiB that it writes. nbdkit has its default 64 KiB blocks.",
        )


def trace_image(lab):
    """No larger than it must be, since nbdkit scans a bitmap of the whole disk at each flush."""
    return lab.image("trace.raw", lab.args.trace_disk)


def replay_on_ours(lab, trace):
    with (
        lab.slow_backend(trace_image(lab)) as backend,
        lab.agent(flash_size=lab.args.trace_cache, flash_io="buffered") as agent,
    ):
        warm_up_compiler(lab, agent)
        sample = replay(lab, trace, agent.attach("disk", backend, *WRITE_BACK))
        status = agent.status()
        blocks = max(1, status["used_bytes"] // BLOCK)
        return {**sample, "index bytes per block": status["index_memory_bytes"] / blocks}


def warm_up_compiler(lab, agent):
    """An agent runs for months, so the JVM's first seconds are not what a trace should time."""
    with lab.slow_backend(lab.image("scratch.raw", "64M"), delay="0") as backend:
        uri = agent.attach("scratch", backend, *WRITE_BACK)
        lab.fio(uri, rw="randrw", bsrange="512-64k", iodepth=lab.args.trace_depth, fsync=256)
        agent.disk("detach", "scratch", "--discard-dirty")


def replay_on(lab, trace, server):
    with server as uri:
        return replay(lab, trace, uri)


def replay(lab, trace, uri):
    flags = ["--nbd", uri, "--overwrite", "--wrap", "--queue-depth", lab.args.trace_depth, "--json"]
    limit = ["--limit", lab.args.trace_limit] if lab.args.trace_limit else []
    report = json.loads(lab.flashfleet("replay", trace, *flags, *limit))
    return {"iops": report["iops"], "p99_us": report["all"]["p99_us"]}


def loads(lab, targets, agent=None, **options):
    """Makes contenders of targets. If `agent` is given it drains after its turn, not during a rival's."""

    def contender(name):
        sample = lab.fio(targets[name], **options)
        if agent and name == OURS:
            agent.disk("drain", "disk")
        return sample

    return {name: lambda name=name: contender(name) for name in targets}


@contextmanager
def warm_disk(lab, flash_io, *flags):
    with lab.agent(flash_size=4 * lab.args.size, flash_io=flash_io) as agent:
        uri = agent.attach("disk", lab.image("ours.raw", lab.args.size, filled=True), *CACHE_EVERYTHING, *flags)
        lab.sweep(uri)
        yield agent, uri


@contextmanager
def warm_nbdkit(lab):
    image = lab.image("theirs.raw", lab.args.size, filled=True)
    with lab.nbdkit("--filter=cache", "file", image, *NBDKIT_CACHING, SMALL_BLOCKS) as uri:
        lab.sweep(uri)
        yield uri


def nbdkit_over_delay(lab, image, *settings):
    """The delay is inside the same process, which spares nbdkit the socket that we pay for."""
    delays = ("rdelay=2ms", "wdelay=2ms")
    return lab.nbdkit("--filter=cache", "--filter=delay", "file", image, *delays, *NBDKIT_CACHING, *settings)


def direct_qemu(lab):
    return lab.qemu_nbd(lab.image("theirs.raw", lab.args.size, filled=True), *DIRECT)


def bare_flash(lab, flash, depth):
    """Keeps to the part that holds data: the file system answers for the rest without the device."""
    offset, size = longest_written_run(flash)
    return lambda: lab.fio(flash, rw="randread", iodepth=depth, offset=offset, size=size)


def longest_written_run(path):
    runs = []
    with open(path, "rb", buffering=0) as file, suppress(OSError):
        end = 0
        while True:
            start = file.seek(end, os.SEEK_DATA)
            end = file.seek(start, os.SEEK_HOLE)
            runs.append((start, end - start))
    return max(runs, key=lambda run: run[1])


def hits_from_now(agent):
    """Shows that a row measured what it claims to."""
    before = agent.show("disk")

    def note():
        after = agent.show("disk")
        hit, missed = (after[key] - before[key] for key in ("read_hit_bytes", "read_miss_bytes"))
        return f"{hit / (hit + missed):.2%} of Flashfleet's reads were hits."

    return note


ROWS = {
    "read-buffered": read_buffered,
    "write-buffered": write_buffered,
    "read-direct": read_direct,
    "sequential": sequential,
    "flush": flush,
    "misses": misses,
    "many-disks": many_disks,
    "traces": traces,
    "recovery": recovery.run,
}
