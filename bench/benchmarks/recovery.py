"""Restart time after kill -9, and RAM per cached block, against the size of a full cache.

Each cache is filled with whole clusters, and killed once with whatever log that leaves. Before each
further kill it takes a second of random writes in write-back, so that recovery meets dirty blocks and
an unsynced log. The clock runs from starting the launcher to the answer to a client's first read, and
so includes the start of the JVM. The benchmark `index` times the longest log.
"""

import re
import socket
import struct
import time
from argparse import ArgumentParser
from pathlib import Path

from harness import units
from harness.agent import Agent
from harness.contenders import CACHE_EVERYTHING, WRITE_BACK
from harness.lab import Lab
from harness.processes import Failure
from harness.report import ranged
from harness.results import Row, spread
from harness.units import BLOCK, KIB, MIB

# With all of a fixed heap resident, the process's size varies only with what lies outside it.
HEAP = 256 * MIB
FIXED_HEAP = (f"-Xms{HEAP}", f"-Xmx{HEAP}", "-XX:+AlwaysPreTouch")
# Eviction keeps some slots free.
FULL = 0.9


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cache-sizes",
        type=units.size,
        nargs="+",
        default=[units.size("1.6G"), units.size("16G")],
        metavar="SIZE",
        help="to restart with (default: 1.6G 16G)",
    )


def run(lab: Lab) -> None:
    rows = [measure(lab, size) for size in sorted(set(lab.args.cache_sizes))]
    small, large = rows[0], rows[-1]
    lab.table(
        "Restart after kill -9 with a full cache",
        [
            {
                "flash": units.show_size(row["size"]),
                "cached after restart": units.show_size(row["cached"]),
                "seconds to first read": ranged(row["seconds"]),
                "the same, right after the fill": row["after fill"],
            }
            for row in rows
        ],
    )
    lab.judge(f"seconds to first read with {units.show_size(large['size'])}", large["seconds"]["median"], at_most=2)
    lab.judge("the same, right after the fill", large["after fill"], at_most=2)
    if len(rows) == 1:
        return
    growth = large["seconds"]["median"] / small["seconds"]["median"]
    lab.judge(
        f"the time over that with {units.show_size(small['size'])}", growth, at_most=large["size"] / small["size"]
    )
    lab.table(
        "RAM per cached 4 KiB block, full clusters",
        [
            {
                "flash": units.show_size(row["size"]),
                "blocks": row["blocks"],
                "index bytes a block": row["index"] / row["blocks"],
                "process MiB": row["memory"] / MIB,
            }
            for row in rows
        ],
        "The index is as the agent counts it. The process is measured from outside: its anonymous pages beyond a "
        "fixed Java heap, plus that heap's live objects.",
    )
    per_block = (large["memory"] - small["memory"]) / (large["blocks"] - small["blocks"])
    lab.judge("the process's growth in bytes for each further block", per_block, at_most=12)


def measure(lab: Lab, size: int) -> Row:
    with lab.agent(flash_size=size) as agent:
        lab.say(f"recovery: filling {units.show_size(size)}")
        image = lab.image("recovery.raw", size // MIB * MIB)
        uri = agent.attach("disk", image, *WRITE_BACK, *CACHE_EVERYTHING)
        lab.sweep(uri)
        after_fill = restart(agent)
        lab.say(f"recovery: {units.show_size(size)}: {after_fill:.2f} s after the fill")
        memory, status = resting_memory(agent), agent.status()
        if status["used_bytes"] < FULL * status["capacity_bytes"]:
            raise Failure(f"only {units.show_size(status['used_bytes'])} of {units.show_size(size)} was filled")
        seconds = []
        for _ in range(lab.args.rounds):
            lab.fio(uri, rw="randwrite", iodepth=32, runtime="1s")
            seconds.append(restart(agent))
            lab.say(f"recovery: {units.show_size(size)}: {seconds[-1]:.2f} s")
        cached = agent.show("disk")["cached_bytes"]
    return {
        "size": size,
        "cached": cached,
        "seconds": spread(seconds),
        "after fill": after_fill,
        "memory": memory,
        "blocks": status["used_bytes"] // BLOCK,
        "index": status["index_memory_bytes"],
    }


def restart(agent: Agent) -> float:
    agent.kill()
    start = time.monotonic()
    agent.start(wait=False)
    agent.daemon.wait_until(lambda: can_read(agent.socket, b"disk"))
    seconds = time.monotonic() - start
    agent.daemon.wait_until_ready()
    return seconds


def resting_memory(agent: Agent) -> int:
    """Restarts first, so that the compiler's and the buffers' memory is the same at every size."""
    agent.stop()
    agent.start(java_options=FIXED_HEAP)
    agent.daemon.wait_until(lambda: can_read(agent.socket, b"disk"))
    agent.daemon.wait_until_ready()
    agent.jcmd("GC.run")
    heap = sum(map(int, re.findall(r"total \d+K, used (\d+)K", agent.jcmd("GC.heap_info")))) * KIB
    agent.jcmd("System.trim_native_heap")
    return agent.resident_bytes("RssAnon") - HEAP + heap


def can_read(path: Path, export: bytes) -> bool:
    """Tries one NBD read. A real client's own start would blur the time."""
    try:
        with socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as replies:
            client.settimeout(60)
            client.connect(str(path))
            replies.read(18)
            client.sendall(struct.pack(">I8sII", 3, b"IHAVEOPT", 1, len(export)) + export)
            replies.read(10)
            client.sendall(struct.pack(">IHHQQI", 0x25609513, 0, 0, 0, 0, BLOCK))
            return replies.read(16) == struct.pack(">IIQ", 0x67446698, 0, 0) and len(replies.read(BLOCK)) == BLOCK
    except OSError:
        return False
