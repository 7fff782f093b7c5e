"""The names and settings that comparisons with nbdkit and qemu-nbd share."""

from pathlib import Path

from harness.lab import Lab, Server

OURS, NBDKIT, QEMU, UNCACHED = "Flashfleet", "nbdkit's cache filter", "qemu-nbd", "no cache"
CACHE_EVERYTHING = ("--admit-after", "0", "--sequential-cutoff", "0")
WRITE_BACK = ("--mode", "write-back")
NBDKIT_CACHING = ("cache=writeback", "cache-on-read=true")


def nbdkit_over_delay(lab: Lab, image: Path, *settings: str) -> Server:
    """The delay is inside the same process, which spares nbdkit the socket that we pay for."""
    delays = ("rdelay=2ms", "wdelay=2ms")
    return lab.nbdkit("--filter=cache", "--filter=delay", "file", image, *delays, *NBDKIT_CACHING, *settings)
