"""Flashfleet in turn with nbdkit's cache filter, qemu-nbd and no cache at all.

Like meets like: one client, the same durability, page cache against page cache and direct against
direct. Checksums and demand tracking stay on. The rows:

  read-buffered   warm 4 KiB random reads at depths 1 and 32, against nbdkit's cache filter
  write-buffered  4 KiB random writes at depth 32 in write-back, against the same
  read-direct     warm 4 KiB random reads at depths 1 and 32, against qemu-nbd and the bare flash
  sequential      1 MiB reads and writes, against qemu-nbd
  flush           a 4 KiB write and a flush over a 2 ms backend, against nbdkit's cache filter
  misses          reads that all miss, over a 2 ms backend, against that backend alone and a plain proxy
  many-disks      64 busy disks against one
  stalled-backend hits and write-back writes while one disk's backend takes a second for each request
"""

import os
from argparse import ArgumentParser
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from harness import parts, units
from harness.agent import Agent
from harness.contenders import (
    CACHE_EVERYTHING,
    NBDKIT,
    NBDKIT_CACHING,
    OURS,
    QEMU,
    UNCACHED,
    WRITE_BACK,
    nbdkit_over_delay,
)
from harness.lab import Lab, Server
from harness.results import Contender, Sample
from harness.units import BLOCK, MIB, TIB

BARE, PROXY = "fio on the flash file", "nbdkit as a plain proxy"
DIRECT = ("--cache=none", "--aio=io_uring")
STALL_MS = 1000
# For 4 KiB requests, its default block of 64 KiB would make nbdkit move 16 times what it is asked to.
SMALL_BLOCKS = f"cache-min-block-size={BLOCK}"


def add_arguments(parser: ArgumentParser) -> None:
    parts.add_choice(parser, ROWS)
    add_sizes(parser)


def add_sizes(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=units.size, default="512M", help="of the warm disks (default: %(default)s)")
    add("--disks", type=units.positive(int), default=64, help="in many-disks (default: %(default)s)")


def run(lab: Lab) -> None:
    parts.run(lab, ROWS)


def read_buffered(lab: Lab) -> None:
    with warm_disk(lab, "buffered") as (agent, ours), warm_nbdkit(lab) as theirs:
        for depth, target in ((1, 1.3), (32, 1.5)):
            result = lab.compare(
                f"Warm 4 KiB random read, depth {depth}, buffered",
                loads(lab, {OURS: ours, NBDKIT: theirs}, paged_in=True, rw="randread", iodepth=depth),
                target=target,
                notes=hits_from_now(agent),
            )
            p99 = {name: figures["p99_us"]["median"] for name, figures in result["contenders"].items()}
            lab.judge("p99 over nbdkit's", p99[OURS] / p99[NBDKIT], at_most=1)


def write_buffered(lab: Lab) -> None:
    with warm_disk(lab, "buffered", *WRITE_BACK) as (agent, ours), warm_nbdkit(lab) as theirs:
        contenders = loads(lab, {OURS: ours, NBDKIT: theirs}, agent, paged_in=True, rw="randwrite", iodepth=32)
        lab.compare("4 KiB random write, depth 32, write-back, buffered", contenders, target=1.2)


def read_direct(lab: Lab) -> None:
    with warm_disk(lab, "direct") as (agent, ours), direct_qemu(lab) as theirs:
        for depth, targets in ((1, {QEMU: 1}), (32, {QEMU: 2, BARE: 0.6})):
            contenders = loads(lab, {OURS: ours, QEMU: theirs}, rw="randread", iodepth=depth)
            if BARE in targets:
                contenders[BARE] = bare_flash(lab, agent.flash, depth)
            title = f"Warm 4 KiB random read, depth {depth}, direct"
            lab.compare(title, contenders, target=targets, notes=hits_from_now(agent))


def sequential(lab: Lab) -> None:
    with warm_disk(lab, "direct", *WRITE_BACK) as (agent, ours), direct_qemu(lab) as theirs:
        for rw in ("read", "write"):
            contenders = loads(lab, {OURS: ours, QEMU: theirs}, agent, rw=rw, bs="1m", iodepth=8)
            lab.compare(f"1 MiB sequential {rw}, depth 8, direct", contenders, metric="mib_s", target=1)


def flush(lab: Lab) -> None:
    with (
        lab.slow_backend(lab.image("ours.raw", lab.args.size, filled=True)) as backend,
        lab.agent(flash_size=4 * lab.args.size, flash_io="buffered") as agent,
        nbdkit_over_delay(lab, lab.image("theirs.raw", lab.args.size, filled=True), SMALL_BLOCKS) as theirs,
    ):
        ours = agent.attach("disk", backend, *WRITE_BACK, *CACHE_EVERYTHING)
        contenders = loads(lab, {OURS: ours, NBDKIT: theirs}, agent, rw="randwrite", fsync=1)
        lab.compare("4 KiB write plus flush, 2 ms backend, buffered", contenders, target=4)


def misses(lab: Lab) -> None:
    """The disk is so large that a block is hardly ever read twice. The proxy shows what any hop costs."""
    with (
        lab.slow_backend(lab.image("huge.raw", TIB)) as backend,
        lab.nbdkit("--threads=64", "nbd", f"uri={backend}") as proxy,
        lab.agent() as agent,
    ):
        ours = agent.attach("disk", backend)
        lab.warm_up(ours, rw="randread", iodepth=32)
        lab.compare(
            "All misses, 2 ms backend, depth 32",
            loads(lab, {OURS: ours, UNCACHED: backend, PROXY: proxy}, rw="randread", iodepth=32),
            target={UNCACHED: 0.9},
            notes=hits_from_now(agent),
        )


def many_disks(lab: Lab) -> None:
    """Together the many disks hold as much as the one, which faces one client and then as many as they do."""
    count = lab.args.disks
    with warm_disk(lab, "direct") as (agent, one):
        size = max(MIB, lab.args.size // count // MIB * MIB)
        images = {f"disk{i}": lab.image(f"many{i}.raw", size, filled=True) for i in range(count)}
        lab.flashfleet_many(
            agent.command("disk", "attach", name, "--image", image, "--format", "raw", *CACHE_EVERYTHING)
            for name, image in images.items()
        )
        many = [agent.uri(name) for name in images]
        lab.sweep(many)
        name = f"{count} disks"
        targets: dict[str, str | list[str]] = {name: many, "one disk": one, f"one disk, {count} clients": [one] * count}
        # Clients start one after another, and their rates add up only while all of them run.
        contenders = loads(lab, targets, rw="randread", iodepth=32, ramp_time="1s", exitall=1)
        result = lab.compare(f"Warm 4 KiB random read, direct, {name} at once", contenders, target=0.8)
        if count > 1:
            least = result["contenders"][name]["least_share"]["median"]
            lab.judge("the slowest disk's rate over the mean", least, at_least=0.5)


def stalled_backend(lab: Lab) -> None:
    """A lock held across the backend's I/O would make some request wait about as long as the backend does."""
    with (
        ThreadPoolExecutor() as pool,
        lab.slow_backend(lab.image("stalled.raw", TIB), delay=f"{STALL_MS}ms") as backend,
        warm_disk(lab, "direct", *WRITE_BACK) as (agent, neighbour),
    ):
        stalled = agent.attach("stalled", backend, *WRITE_BACK, *CACHE_EVERYTHING)
        lab.sweep(stalled, "write", size=MIB)
        runtime = units.milliseconds(max(lab.seconds, 3 * STALL_MS / 1000))
        work = {
            "misses on the stalled disk": partial(lab.fio, stalled, rw="randread", iodepth=8, offset=MIB),
            "hits and writes on the stalled disk": partial(lab.fio, stalled, rw="randrw", size=MIB),
            "hits and writes on another disk": partial(lab.fio, neighbour, rw="randrw"),
        }
        running = {name: pool.submit(load, runtime=runtime) for name, load in work.items()}
        samples = {name: future.result() for name, future in running.items()}
    rows = [{"": name, "iops": sample["iops"], "longest_ms": sample["longest_ms"]} for name, sample in samples.items()]
    lab.table(f"Beside a backend that takes {STALL_MS} ms", rows)
    longest = max(sample["longest_ms"] for name, sample in samples.items() if name.startswith("hits"))
    lab.judge("the longest hit or write, in ms", longest, at_most=STALL_MS / 2)


def loads(
    lab: Lab,
    targets: Mapping[str, str | list[str]],
    agent: Agent | None = None,
    *,
    paged_in: bool = False,
    **options: object,
) -> dict[str, Contender]:
    """Makes contenders of targets. If `agent` is given it drains after its turn, not during a rival's.

    With `paged_in` each is read whole before its turn, because some hosts page out what has lain idle for seconds.
    """

    def contender(name: str) -> Sample:
        if paged_in:
            lab.sweep(str(targets[name]))
        sample = lab.fio(targets[name], **options)
        if agent and name == OURS:
            agent.disk("drain", "disk")
        return sample

    return {name: partial(contender, name) for name in targets}


@contextmanager
def warm_disk(lab: Lab, flash_io: str, *flags: str) -> Iterator[tuple[Agent, str]]:
    agent = lab.agent(flash_size=4 * lab.args.size, flash_io=flash_io)
    if flash_io == "direct":
        # The rival overwrites an image that is allocated already.
        lab.write_zeroes(agent.flash, 4 * lab.args.size)
    with agent:
        uri = agent.attach("disk", lab.image("ours.raw", lab.args.size, filled=True), *CACHE_EVERYTHING, *flags)
        lab.sweep(uri)
        yield agent, uri


@contextmanager
def warm_nbdkit(lab: Lab) -> Iterator[str]:
    image = lab.image("theirs.raw", lab.args.size, filled=True)
    with lab.nbdkit("--filter=cache", "file", image, *NBDKIT_CACHING, SMALL_BLOCKS) as uri:
        lab.sweep(uri)
        yield uri


def direct_qemu(lab: Lab) -> Server:
    return lab.qemu_nbd(lab.image("theirs.raw", lab.args.size, filled=True), *DIRECT)


def bare_flash(lab: Lab, flash: Path, depth: int) -> Contender:
    """Keeps to the part that holds data: the file system answers for the rest without the device."""
    offset, size = longest_written_run(flash)
    return lambda: lab.fio(flash, rw="randread", iodepth=depth, offset=offset, size=size)


def longest_written_run(path: Path) -> tuple[int, int]:
    runs = []
    with open(path, "rb", buffering=0) as file, suppress(OSError):
        end = 0
        while True:
            start = file.seek(end, os.SEEK_DATA)
            end = file.seek(start, os.SEEK_HOLE)
            runs.append((start, end - start))
    return max(runs, key=lambda run: run[1])


def hits_from_now(agent: Agent) -> Callable[[], str]:
    """Shows that a row measured what it claims to."""
    before = agent.show("disk")

    def note() -> str:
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
    "stalled-backend": stalled_backend,
}
