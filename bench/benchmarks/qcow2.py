"""Allocating writes to a qcow2 overlay, beside QEMU's driver stacked on our cache of the raw files.

`writes`: 4 KiB random writes in write-back to an empty 128 GiB overlay. It and its base are 2 ms
away. Flash holds every write and cleaning is off, so the rate is that of a burst; the drain is
timed as well. Backend reads are counted by the backend itself.

`tables`: the columns of Table 1 in the COWCache paper, for random allocating writes to a 1 TiB
image in write-through. The paper writes whole 64 KiB clusters. We write 4 KiB of each, which
changes the same entries with a sixteenth of the data.
"""

import os
import re
import time
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from harness.agent import Agent
from harness.lab import Lab, Server
from harness.results import Row, Sample
from harness.units import BLOCK, GIB, KIB, MIB

DISK_BYTES = 128 * GIB
WRITE_BACK = ("--mode", "write-back", "--cleaning", "off")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--only", choices=("writes", "tables"))
    parser.add_argument("--writes", type=int, default=20_000, help="in each round; default: %(default)s")
    parser.add_argument("--table-writes", type=int, default=200_000, help="default: %(default)s")
    parser.add_argument("--depth", type=int, default=32, help="default: %(default)s")


def run(lab: Lab) -> None:
    if lab.args.only != "tables":
        compare_writes(lab)
    if lab.args.only != "writes":
        lab.table(
            f"L2 tables of a 1 TiB image under {lab.args.table_writes} random allocating writes",
            [table_row(lab, memory) for memory in (MIB, 32 * MIB)],
            "The hit ratio counts each of a write's three or four lookups. A read from flash is a whole 4 KiB block."
            " Sizes are scaled to a million writes, which understates reads: an empty sector needs none, and a"
            " shorter run meets more of those. For the paper's length, give --table-writes 1000000.",
        )


def compare_writes(lab: Lab) -> None:
    # The stacked set-up stores a cluster of the overlay, and may store one of the base, for each write.
    flash_size = 256 * MIB + lab.args.writes * 160 * KIB
    with lab.agent(flash_size=flash_size) as agent:
        result = lab.compare(
            f"4 KiB random allocating writes, depth {lab.args.depth}, write-back, 2 ms backend",
            {"Flashfleet": lambda: native(lab, agent), "QEMU's qcow2 over our raw cache": lambda: stacked(lab, agent)},
            target=4.4,
        )
    ours = result["contenders"]["Flashfleet"]
    lab.judge("flash bytes per guest byte", ours["flash bytes per guest byte"]["max"], at_most=1.1)
    lab.judge("MiB read before the last acknowledgement", ours["backend MiB read"]["max"], at_most=0)


def native(lab: Lab, agent: Agent) -> Sample:
    with ExitStack() as stack:
        base = stack.enter_context(backend(lab, lab.image("base.raw", DISK_BYTES)))
        overlay = stack.enter_context(backend(lab, make_overlay(lab, base)))
        uri = stack.enter_context(attached(agent, "overlay", overlay, "--format", "qcow2", *WRITE_BACK))
        return burst(lab, agent, uri)


def stacked(lab: Lab, agent: Agent) -> Sample:
    with ExitStack() as stack:
        base = stack.enter_context(backend(lab, lab.image("base.raw", DISK_BYTES)))
        cached_base = stack.enter_context(attached(agent, "base", base))
        overlay = stack.enter_context(backend(lab, make_overlay(lab, cached_base)))
        cached_overlay = stack.enter_context(attached(agent, "overlay", overlay, *WRITE_BACK))
        return burst(lab, agent, stack.enter_context(lab.qemu_nbd(cached_overlay, "--format=qcow2")))


def burst(lab: Lab, agent: Agent, uri: str) -> Sample:
    flash_before, read_before = agent.status()["flash_written_bytes"], backend_read_bytes(lab)
    sample = random_writes(lab, uri, lab.args.writes, end_fsync=1)
    flash = agent.status()["flash_written_bytes"] - flash_before
    read = backend_read_bytes(lab) - read_before
    started = time.monotonic()
    agent.disk("drain", "overlay")
    return {
        "iops": sample["iops"],
        "p99_us": sample["p99_us"],
        "flash bytes per guest byte": flash / (lab.args.writes * BLOCK),
        "backend MiB read": read / MIB,
        "drain, s": time.monotonic() - started,
    }


def table_row(lab: Lab, memory: int) -> Row:
    image, writes = lab.path("large.qcow2"), lab.args.table_writes
    lab.run("qemu-img", "create", "-f", "qcow2", image, "1T")
    with lab.agent("--qcow2-table-memory", memory, flash_size="2G") as agent:
        random_writes(lab, agent.attach("large", image, "--format", "qcow2"), writes)
        tables = agent.status()["qcow2_tables"]
    image.unlink()
    scale = 1e6 / writes / GIB
    return {
        "memory, MiB": memory // MIB,
        "L2 hit ratio, %": 100 * (1 - tables["misses"] / tables["lookups"]),
        "writes with no miss, %": 100 * max(0, 1 - tables["misses"] / writes),
        "metadata read from flash, GiB": tables["flash_read_bytes"] * scale,
        "metadata written to flash, GiB": tables["flash_written_bytes"] * scale,
        "tables read from the image, GiB": tables["backend_read_bytes"] * scale,
    }


def random_writes(lab: Lab, uri: str, count: int, **options: Any) -> Sample:
    return lab.sweep(uri, "randwrite", bs=BLOCK, iodepth=lab.args.depth, io_size=count * BLOCK, **options)


def make_overlay(lab: Lab, base_uri: str) -> Path:
    """An NBD export cannot grow, so the file is as long as it could become."""
    path = lab.path("overlay.qcow2")
    lab.run("qemu-img", "create", "-f", "qcow2", "-u", "-b", base_uri, "-F", "raw", path, DISK_BYTES)
    os.truncate(path, DISK_BYTES + GIB)
    return path


def backend(lab: Lab, image: Path) -> Server:
    filters = ("--threads=64", "--filter=log", "--filter=delay")
    return lab.nbdkit(*filters, "file", image, "rdelay=2ms", "wdelay=2ms", f"logfile={image}.requests")


def backend_read_bytes(lab: Lab) -> int:
    logs = "".join(path.read_text() for path in lab.directory.glob("*.requests"))
    return sum(int(count, 16) for count in re.findall(r" Read id=\d+ offset=\w+ count=(\w+)", logs))


@contextmanager
def attached(agent: Agent, name: str, image: str, *flags: str) -> Iterator[str]:
    try:
        yield agent.attach(name, image, *flags)
    finally:
        agent.disk("detach", name, "--discard-dirty")
