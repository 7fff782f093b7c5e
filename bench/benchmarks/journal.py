"""JCache's workloads in a real guest, with and without journal awareness.

Each workload gets a fresh ext4 file system behind a slow backend, and every contender a journal of
the same size. As in the paper, all writes are admitted to flash. Write-back cleans eagerly, so that
a journal which is not held back does reach the backend. The time includes the unmount, which writes
in place all that was logged. Flash writes include Flashfleet's own metadata.

It needs root (mke2fs takes an external journal only on a block device), qemu-system-x86,
busybox-static, cpio and e2fsprogs. The guest's CPU limits the throughput, unless
FLASHFLEET_GUEST_ACCEL is kvm.
"""

import json
import re
from argparse import ArgumentParser
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from harness import guest, units
from harness.lab import Lab
from harness.results import Row, Sample
from harness.units import MIB

OPERATIONS = {"makedirs": 5000, "createfiles": 2000, "seqwrite": 48, "randomwrite": 6000, "varmail": 300}
MODES = ("write-through", "write-back")
JOURNALS = ("off", "auto", "device")
JOURNAL_MIB = 32

#: The figures of one boot, by workload.
Workloads = dict[str, Sample]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--data", choices=("journal", "ordered"), help="only this mode of ext4")
    parser.add_argument("--mode", choices=MODES, help="only this mode of the cache")
    parser.add_argument("--scale", type=units.positive(float), default=1, help="of the work (default: 1)")
    parser.add_argument("--delay", default="2ms", help="of each backend read and write (default: %(default)s)")
    parser.set_defaults(rounds=3)


def run(lab: Lab) -> None:
    operations = {name: max(1, round(count * lab.args.scale)) for name, count in OPERATIONS.items()}
    seed = lab.path("seed")
    seed.mkdir()
    lab.image("seed/filled", round(64 * MIB * lab.args.scale), filled=True)
    for data in [lab.args.data] if lab.args.data else ["journal", "ordered"]:
        for mode in [lab.args.mode] if lab.args.mode else MODES:
            samples: dict[str, list[Workloads]] = {journal: [] for journal in JOURNALS}
            for number in range(lab.args.rounds):
                for journal in samples:
                    lab.say(f"data={data}, {mode}: round {number + 1}: --journal {journal}")
                    samples[journal].append(measure(lab, operations, data, mode, journal))
            report(lab, data, mode, samples)


def measure(lab: Lab, operations: dict[str, int], data: str, mode: str, journal: str) -> Workloads:
    """Boots one guest for all workloads, and returns each one's rate and its disk's counters."""
    flags = ["--mode", mode, "--journal", journal, "--cleaning", "eager"]
    flags += ["--admit-after", "0", "--sequential-cutoff", "0"]
    script: list[str] = []
    uris: list[str] = []
    with ExitStack() as stack:
        agent = stack.enter_context(lab.agent(flash_size=round(max(1, lab.args.scale) * 1024) * MIB))
        for name, count in operations.items():
            files = make_file_system(lab, name, journal == "device")
            image, *spill = [stack.enter_context(lab.slow_backend(file, lab.args.delay)) for file in files]
            mount = f"mount -t ext4 /dev/{guest.device(len(uris))} /mnt -o data={data}"
            uris.append(agent.attach(name, image, *flags, *(["--journal-file", *spill] if spill else [])))
            if spill:
                mount += f",journal_path=/dev/{guest.device(len(uris))}"
                uris.append(agent.uri(f"{name}.journal"))
            script += [mount, "read start _ </proc/uptime", f"(cd /mnt && perl /journal.pl {name} {count})"]
            script += ["umount /mnt", "read end _ </proc/uptime", f"echo TOOK {name} $start $end"]
        console = guest.run_guest(lab.directory, "\n".join(script), [Path(__file__).with_suffix(".pl")], uris)
        disks = {disk["name"]: disk for disk in json.loads(agent.cli("disk", "list", "--json"))["disks"]}
    return {
        name: figures(disks[name], disks.get(f"{name}.journal", {}), operations[name] / (float(end) - float(start)))
        for name, start, end in re.findall(r"TOOK (\w+) ([\d.]+) ([\d.]+)", console)
    }


def figures(disk: Sample, device: Sample, rate: float) -> Sample:
    return {
        "rate": rate,
        "flash": disk["flash_written_bytes"] + device.get("flash_written_bytes", 0),
        "journal": disk["journal_written_bytes"],
        "sent": disk["journal_backend_written_bytes"],
    }


def make_file_system(lab: Lab, name: str, is_external: bool) -> list[Path]:
    """Returns the image, and the journal's file if it has one."""
    image = lab.image(f"{name}.raw", round(max(1, lab.args.scale) * 512) * MIB)
    mkfs: list[object] = ["mkfs.ext4", "-qF", "-b4096", "-Elazy_itable_init=0"]
    mkfs += ["-d", lab.path("seed")] if name == "randomwrite" else []
    if not is_external:
        lab.run(*mkfs, f"-Jsize={JOURNAL_MIB}", image)
        return [image]
    journal = lab.image(f"{name}.journal", JOURNAL_MIB * MIB)
    lab.run("mke2fs", "-qF", "-b4096", "-Ojournal_dev", journal)
    loop = lab.run("losetup", "--find", "--show", journal).strip()
    try:
        lab.run(*mkfs, f"-Jdevice={loop}", image)
    finally:
        lab.run("losetup", "--detach", loop)
    return [image, journal]


def report(lab: Lab, data: str, mode: str, samples: dict[str, list[Workloads]]) -> None:
    def figure(journal: str, name: str, key: str) -> float:
        return median(sample[name][key] for sample in samples[journal])

    rows: list[Row] = [
        {
            "workload": name,
            "--journal": journal,
            "flash MiB": figure(journal, name, "flash") / MIB,
            "% fewer": 100 * (1 - figure(journal, name, "flash") / figure("off", name, "flash")),
            "journal MiB": "not followed" if journal == "off" else figure(journal, name, "journal") / MIB,
            "of it to the backend": "not followed" if journal == "off" else figure(journal, name, "sent") / MIB,
            "operations/s": figure(journal, name, "rate"),
            "times off": figure(journal, name, "rate") / figure("off", name, "rate"),
        }
        for name in OPERATIONS
        for journal in samples
    ]
    lab.table(f"data={data}, {mode}, {lab.args.delay} backend", rows)
    for row in rows:
        what = f"{row['workload']}, --journal {row['--journal']}"
        if data == "journal" and row["--journal"] != "off":
            lab.judge(f"{what}: % fewer flash writes", row["% fewer"], at_least=45)
        if row["--journal"] == "device" or (row["--journal"], mode) == ("auto", "write-back"):
            lab.judge(f"{what}: journal MiB sent to the backend", row["of it to the backend"], at_most=0)
