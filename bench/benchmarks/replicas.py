"""What a replica adds to a 4 KiB write and its flush.

One agent serves two write-back disks, one of them with a replica on a second agent, over loopback
and without TLS. fio writes a random block and flushes, one at a time, so the latency of the pair is
the inverse of its rate. There is no network between the agents. Unless --replica-dir is given they
share a device, which they would not in a fleet. A second comparison shows what two writers in those
places cost with no Flashfleet at all.

A new flash file is sparse, so each sync also records the blocks that the file system has allocated.
That slows both disks, and makes the replica's share look smaller. --written-flash leaves it out, as
a block device or a file long in use would.
"""

import tempfile
import time
from argparse import ArgumentParser
from pathlib import Path

from harness import fleet, units
from harness.agent import Agent
from harness.lab import Lab
from harness.processes import Failure
from harness.results import Sample

WRITE_BACK = ["--mode", "write-back", "--cleaning", "off", "--admit-after", "0", "--sequential-cutoff", "0"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--size", type=units.size, default="256M", help="each disk's size (default: %(default)s)")
    add("--flash-io", choices=["direct", "buffered"], default="direct", help="(default: %(default)s)")
    add("--replica-dir", type=Path, help="for the replica's flash, best on another device (default: --dir)")
    add("--written-flash", action="store_true", help="fill the flash files with zeroes first")
    # The compiler counts calls, and this load makes only a thousand or so a second.
    parser.set_defaults(warm_up=60)


def run(lab: Lab) -> None:
    with tempfile.TemporaryDirectory(prefix="bench-", dir=lab.args.replica_dir or lab.directory) as name:
        elsewhere = Path(name).resolve()
        place = f", replica in {lab.args.replica_dir}" if lab.args.replica_dir else ""
        compare_disks(lab, elsewhere, place)
        compare_writers(lab, elsewhere, place)


def compare_disks(lab: Lab, elsewhere: Path, place: str) -> None:
    flash = {"flash_size": 4 * lab.args.size, "flash_io": lab.args.flash_io}
    age = "written" if lab.args.written_flash else "new"
    with fleet.coordinator(lab) as joining:
        keeper, owner = (lab.agent(*joining(), name=name, **flash) for name in ("keeper", "owner"))
        keeper.flash, owner.flash = elsewhere / "flash", lab.path("flash")
        if lab.args.written_flash:
            for agent in (keeper, owner):
                lab.write_zeroes(agent.flash, 4 * lab.args.size)
        with keeper, owner:
            owner.attach("alone", lab.image("alone.raw", lab.args.size), *WRITE_BACK)
            owner.attach("mirrored", lab.image("mirrored.raw", lab.args.size), *WRITE_BACK, "--replicas", "1")
            await_replica(owner)
            # Not around each run: a command sets the agent's compilers to work again.
            written = written_to_images(owner)
            # The replicated disk runs the code of both.
            lab.warm_up(owner.uri("mirrored"), rw="randwrite", fsync=1)
            lab.compare(
                f"4 KiB write plus flush, in µs, {lab.args.flash_io}, {age} flash{place}",
                {
                    "one replica": lambda: write_and_flush(lab, owner, "mirrored"),
                    "no replica": lambda: write_and_flush(lab, owner, "alone"),
                },
                metric="mean_us",
                target=0.5,
                lower_is_better=True,
                notes=lambda: "A ratio of 0.5 is twice the latency of no replica.",
            )
            if written_to_images(owner) != written:
                lab.results.pop()
                raise Failure("a disk wrote to its image, so the runs did not measure write-back")


def compare_writers(lab: Lab, elsewhere: Path, place: str) -> None:
    files = [str(lab.image(name, "64M", filled=True)) for name in ("bare.raw", str(elsewhere / "bare.raw"))]
    lab.compare(
        f"The device alone: 4 KiB direct write plus fdatasync, in µs{place}",
        {"two writers at once": lambda: bare(lab, files), "one writer": lambda: bare(lab, files[:1])},
        metric="mean_us",
        lower_is_better=True,
        warm_up=False,
    )


def bare(lab: Lab, files: list[str]) -> Sample:
    """The latency of the slower writer, for which a flush would wait."""
    sample = lab.fio(files, rw="randwrite", fdatasync=1)
    return {**sample, "mean_us": 1e6 * len(files) / (sample["iops"] * sample.get("least_share", 1))}


def await_replica(owner: Agent) -> None:
    deadline = time.monotonic() + 30
    while owner.show("mirrored")["protection"] != "replicated":
        if time.monotonic() > deadline:
            raise Failure("the disk found no replica")
        time.sleep(0.2)


def written_to_images(owner: Agent) -> int:
    return sum(int(owner.show(name)["backend_written_bytes"]) for name in ("alone", "mirrored"))


def write_and_flush(lab: Lab, owner: Agent, name: str) -> Sample:
    sample = lab.fio(owner.uri(name), rw="randwrite", fsync=1)
    return {**sample, "mean_us": 1e6 / sample["iops"]}
