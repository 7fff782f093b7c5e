"""What a replica adds to a 4 KiB write and its flush.

One agent serves two write-back disks, one of them with a replica on a second agent, over loopback
and without TLS. fio writes a random block and flushes, one at a time, so the latency of the pair is
the inverse of its rate. Both agents' flash is in --dir, so here they share a device that they would
not share in a fleet, and there is no network between them. A second comparison shows what that sharing
costs with no Flashfleet at all.
"""

import time

from harness import fleet, units
from harness.processes import Failure

WRITE_BACK = ["--mode", "write-back", "--cleaning", "off", "--admit-after", "0", "--sequential-cutoff", "0"]


def add_arguments(parser):
    parser.add_argument("--size", type=units.size, default="256M", help="each disk's size (default: 256M)")
    parser.add_argument("--flash-io", choices=["direct", "buffered"], default="direct", help="(default: direct)")
    parser.add_argument(
        "--warm-up", type=int, default=15, help="seconds of load before the first run, for the JIT (default: 15)"
    )


def run(lab):
    flash = {"flash_size": 4 * lab.args.size, "flash_io": lab.args.flash_io}
    with (
        fleet.coordinator(lab) as joining,
        lab.agent(*joining(), name="keeper", **flash),
        lab.agent(*joining(), name="owner", **flash) as owner,
    ):
        owner.attach("alone", lab.image("alone.raw", lab.args.size), *WRITE_BACK)
        owner.attach("mirrored", lab.image("mirrored.raw", lab.args.size), *WRITE_BACK, "--replicas", "1")
        await_replica(owner)
        lab.fio([owner.uri("mirrored"), owner.uri("alone")], rw="randwrite", fsync=1, runtime=lab.args.warm_up)
        lab.compare(
            f"4 KiB write plus flush, in µs, {lab.args.flash_io}",
            {
                "one replica": lambda: write_and_flush(lab, owner, "mirrored"),
                "no replica": lambda: write_and_flush(lab, owner, "alone"),
            },
            metric="mean_us",
            target=0.5,
            lower_is_better=True,
            notes=lambda: "A ratio of 0.5 is twice the latency of no replica.",
        )
    files = [lab.image(f"bare{number}.raw", "64M", filled=True) for number in (1, 2)]
    lab.compare(
        "The device alone: 4 KiB direct write plus fdatasync, in µs",
        {"two writers at once": lambda: bare(lab, files), "one writer": lambda: bare(lab, files[:1])},
        metric="mean_us",
        lower_is_better=True,
        warm_up=False,
    )


def bare(lab, files):
    sample = lab.fio(files, rw="randwrite", fdatasync=1)
    return {**sample, "mean_us": 1e6 * len(files) / sample["iops"]}


def await_replica(owner):
    deadline = time.monotonic() + 30
    while owner.show("mirrored")["protection"] != "replicated":
        if time.monotonic() > deadline:
            raise Failure("the disk found no replica")
        time.sleep(0.2)


def write_and_flush(lab, owner, name):
    before = owner.show(name)["backend_written_bytes"]
    sample = lab.fio(owner.uri(name), rw="randwrite", fsync=1)
    if owner.show(name)["backend_written_bytes"] != before:
        raise Failure(f"disk {name} wrote to its image, so the run did not measure write-back")
    return {**sample, "mean_us": 1e6 / sample["iops"]}
