"""T-CLOCK beside CLOCK and LRU, on clones of one base image that do not fit in flash.

Sixteen clones read a 256 MiB base, each with the same skew, and read and write 32 MiB of their own.
In the second workload one of them also scans its whole disk, as a backup does. The agent's policy
runs in `flashfleet replay`, and every block is admitted, so that only replacement differs. The
figures do not depend on the machine.
"""

import json
import random
from pathlib import Path

from harness import units
from harness.lab import Lab
from harness.units import BLOCK, MIB

CLONES = 16
BASE_BLOCKS = 256 * MIB // BLOCK
OWN_BLOCKS = 32 * MIB // BLOCK
RUN_BLOCKS = 4
REQUESTS = 300_000
POLICIES = {
    "T-CLOCK": ["--policy", "t-clock"],
    "T-CLOCK, rCrS": ["--policy", "t-clock", "--allocator", "rcrs"],
    "T-CLOCK, rECS": ["--policy", "t-clock", "--allocator", "recs"],
    "CLOCK": ["--policy", "clock"],
    "LRU": ["--policy", "lru"],
}


def run(lab: Lab) -> None:
    for title, with_backup in [("Sixteen clones", False), ("Sixteen clones, one of them scanning", True)]:
        trace = write_trace(lab.path("clones.csv"), with_backup)
        rows: dict[str, dict[str, object]] = {}
        for name, flags in POLICIES.items():
            words = ["replay", trace, "--clones", "--flash-size", "64M,256M", "--admit-after", "0", "--json"]
            for result in json.loads(lab.flashfleet(*words, *flags))["runs"]:
                size = units.show_size(result["flash_bytes"])
                rows.setdefault(size, {"flash": size})[name] = 100 * result["hit_ratio"]
        lab.table(f"{title}: hits, in percent of block touches", list(rows.values()))


def write_trace(path: Path, with_backup: bool) -> Path:
    """An SPC trace of five minutes."""
    rng, scanned = random.Random(1), BASE_BLOCKS + OWN_BLOCKS

    def skewed(blocks: int) -> int:
        return int(blocks // RUN_BLOCKS * rng.random() ** 4) * RUN_BLOCKS

    with open(path, "w") as trace:
        for number in range(REQUESTS):
            clone, blocks, kind = rng.randrange(CLONES), RUN_BLOCKS, "r"
            if with_backup and number % 10 == 0:
                clone, block, blocks = 0, scanned, 16
                scanned += blocks
            elif rng.random() < 0.6:
                block = skewed(BASE_BLOCKS)
            else:
                block, kind = BASE_BLOCKS + skewed(OWN_BLOCKS), rng.choice("rw")
            trace.write(f"{clone},{block * 8},{blocks * BLOCK},{kind},{number / 1000:.3f}\n")
    return path
