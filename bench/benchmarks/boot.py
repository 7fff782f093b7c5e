"""A boot storm: 64 clones of one base start at once on three agents.

A real Linux guest mounts an ext4 root and runs its init, which starts nine of this host's programs.
Its reads are recorded, and the distinct blocks are the boot set.

fio replays those reads, in order and with no pauses, on each qcow2 clone. The base is behind nbdkit,
which limits its rate and logs every read, so the backend's bytes are counted outside Flashfleet.
They do not depend on the clock, unless a peer is so starved of CPU that it times out.

Cold, no agent has a boot cache. Before each warm run the agents restart, which empties their flash of
a base that is on NBD, so that only the boot caches are warm. The single clone has a base of its own.
The last run is the cold storm again with boot caches turned off. Each is run once.
"""

import json
import re
import shutil
import time
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from harness import guest, units
from harness.agent import Agent
from harness.fleet import coordinator
from harness.lab import Lab
from harness.processes import Failure
from harness.units import BLOCK, MIB

AGENTS = ["a", "b", "c"]
PROGRAMS = ["bash", "perl", "apt-get", "dpkg", "tar", "fio", "nbdkit", "qemu-img", "qemu-system-x86_64"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--clones", type=int, default=64, help="how many boot at once (default: 64)")
    parser.add_argument("--rate", type=units.size, default="16M", help="the backend's bytes a second (default: 16M)")


def run(lab: Lab) -> None:
    image = root_image(lab)
    reads = boot_reads(lab, image)
    boot_set = BLOCK * len({block for at, size in reads for block in range(at // BLOCK, -(-(at + size) // BLOCK))})
    lines = ["fio version 2 iolog", "disk add", "disk open", *(f"disk read {at} {size}" for at, size in reads)]
    lab.path("boot.iolog").write_text("\n".join([*lines, "disk close", ""]))
    rows: dict[tuple[str, str], dict[str, Any]] = {}

    def measure(state: str, base: Base, clones: list[str]) -> None:
        before = base.sent_bytes()
        started = time.monotonic()
        lab.sweep(clones, iodepth=1, read_iolog=lab.path("boot.iolog"), replay_no_stall=1)
        seconds = time.monotonic() - started
        sent = base.sent_bytes() - before
        rows[state, base.name] = {
            "boot caches": state,
            "clones": len(clones),
            "backend, MiB": sent / MIB,
            "boot sets": sent / boot_set,
            "seconds": seconds,
        }
        lab.say(rows[state, base.name])

    with coordinator(lab) as join, ExitStack() as servers:
        one, storm = (Base(lab, servers, image, name) for name in ["one", "storm"])
        flags = ["--boot-cache-size", "1G", "--boot-cache-quiet", "5s"]
        flags += [f"--base-version={base.uri}=1" for base in (one, storm)]
        with three_agents(lab, join, flags) as agents:
            runs = [
                (one, attach(lab, agents, one, "one", 1)),
                (storm, attach(lab, agents, storm, "vm", lab.args.clones)),
            ]
            for base, clones in runs:
                measure("cold", base, clones)
            restart_once_sealed(agents)
            for base, clones in runs:
                measure("warm", base, clones)
        with three_agents(lab, join, [], suffix="-off") as agents:
            measure("off", storm, attach(lab, agents, storm, "off", lab.args.clones))

    for (state, _), row in rows.items():
        row["time against one"] = row["seconds"] / rows["warm" if state == "warm" else "cold", "one"]["seconds"]
    notes = f"The boot set is {boot_set / MIB:.1f} MiB, in {len(reads)} reads."
    lab.table(f"Booting from a backend of {units.show_size(lab.args.rate)} a second", list(rows.values()), notes)
    lab.judge("cold: boot sets from the backend", rows["cold", "storm"]["boot sets"], at_most=1.1)
    lab.judge("warm: boot sets from the backend", rows["warm", "storm"]["boot sets"], at_most=0)


def root_image(lab: Lab) -> Path:
    root, image = lab.path("root"), lab.path("base.raw")
    programs = [guest.find(name) for name in PROGRAMS]
    for program in programs:
        for file in [program, *re.findall(r"(/\S+) \(0x", lab.run("ldd", program))]:
            copy = root / file.lstrip("/")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, copy)
    # Some complain of the bare root. Only a program that cannot be started is a failure.
    (root / "init").write_text("".join(f"{program} --version || [ $? -lt 126 ]\n" for program in programs))
    lab.run("mkfs.ext4", "-q", "-b", "4096", "-d", root, image, "1G")
    return image


def boot_reads(lab: Lab, image: Path) -> list[tuple[int, int]]:
    log = lab.path("boot.log")
    script = f"mount -t ext4 /dev/vda /mnt; chroot /mnt {guest.find('bash')} -e /init"
    with lab.nbdkit("--filter=log", "--filter=cow", "file", image, f"logfile={log}") as disk:
        guest.run_guest(lab.directory, script, [], [disk])
    return logged_reads(log)


def logged_reads(log: Path) -> list[tuple[int, int]]:
    """Returns (offset, bytes) for each read in a file from nbdkit's log filter."""
    found = re.findall(r" Read id=\d+ offset=(0x\w+) count=(0x\w+)", log.read_text())
    return [(int(offset, 16), int(count, 16)) for offset, count in found]


class Base:
    """The image behind a rate limit that all its clients share."""

    def __init__(self, lab: Lab, servers: ExitStack, image: Path, name: str) -> None:
        self.name = name
        self.size = image.stat().st_size
        self._log = lab.path(f"{name}.log")
        words = ["-r", "--filter=log", "--filter=rate", "file", image, f"logfile={self._log}"]
        self.uri = servers.enter_context(lab.nbdkit(*words, f"rate={8 * lab.args.rate}"))

    def sent_bytes(self) -> int:
        return sum(size for _, size in logged_reads(self._log))


@contextmanager
def three_agents(lab: Lab, join: Callable[[], list[str]], flags: list[str], suffix: str = "") -> Iterator[list[Agent]]:
    with ExitStack() as running:
        yield [
            running.enter_context(lab.agent(*join(), *flags, name=name + suffix, flash_size="512M")) for name in AGENTS
        ]


def attach(lab: Lab, agents: list[Agent], base: Base, stem: str, count: int) -> list[str]:
    """Makes clones, deals them out to the agents, and returns their URIs."""
    commands, uris = [], []
    for number in range(count):
        name, agent = f"{stem}{number}", agents[number % len(agents)]
        overlay = lab.path(f"{name}.qcow2")
        lab.run("qemu-img", "create", "-f", "qcow2", "-u", "-F", "raw", "-b", base.uri, overlay, base.size)
        commands.append(agent.command("disk", "attach", name, "--image", overlay, "--format", "qcow2"))
        uris.append(agent.uri(name))
    lab.flashfleet_many(commands)
    return uris


def restart_once_sealed(agents: list[Agent]) -> None:
    deadline = time.monotonic() + 60
    for agent in agents:
        while any(
            cache["state"] != "sealed" for cache in json.loads(agent.cli("boot-cache", "list", "--json"))["caches"]
        ):
            if time.monotonic() > deadline:
                raise Failure(f"agent {agent.name} did not seal its boot cache")
    for agent in agents:
        agent.stop()
        agent.start()
