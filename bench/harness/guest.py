"""A real Linux guest under QEMU, with BusyBox and Perl, that runs one script and powers off."""

import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

from harness.processes import BENCH, Daemon, Failure, run

KERNEL = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "flashfleet", "guest-kernel")
# KVM is not tried unasked: inside a VM it may open, and then halt the guest.
ACCELERATOR = os.environ.get("FLASHFLEET_GUEST_ACCEL", "tcg")
BOOT_SECONDS = 120
MODULES = ("virtio_ring", "virtio", "virtio_pci_modern_dev", "virtio_pci_legacy_dev", "virtio_pci", "virtio_blk")
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
mkdir -p /proc /dev /mnt
mount -t proc proc /proc; mount -t devtmpfs dev /dev
for module in /modules/*; do insmod "$module"; done
until [ -b /dev/{last_disk} ]; do usleep 50000; done
echo GUEST-BOOTED
sh -e /script && echo GUEST-PASSED
stty sane # waits until the console has sent all of that
poweroff -f
"""


def device(index: int) -> str:
    """The guest's name for one of its first 26 disks."""
    return "vd" + chr(ord("a") + index)


def run_guest(directory: Path, script: str, files: Sequence[Path], uris: Sequence[str]) -> str:
    """Runs a shell script, with `files` in / and nbd+unix `uris` as disks. Returns the console's text."""
    run(BENCH.parent / "bin" / "fetch-guest-kernel")
    with tempfile.TemporaryDirectory(dir=directory) as name:
        home = Path(name)
        command: list[object] = ["qemu-system-x86_64", "-accel", ACCELERATOR, "-m", "256M", "-no-reboot"]
        command += ["-nodefaults", "-display", "none", "-serial", "stdio", "-kernel", KERNEL / "vmlinuz"]
        command += ["-initrd", make_initrd(home, script, files, device(len(uris) - 1))]
        command += ["-append", "console=ttyS0 loglevel=4 panic=-1 no_timer_check mitigations=off cryptomgr.notests"]
        for i, uri in enumerate(map(urlsplit, uris)):
            server = f"server.type=unix,server.path={uri.query.removeprefix('socket=')}"
            command += ["-blockdev", f"nbd,node-name=disk{i},export={uri.path[1:]},{server}"]
            command += ["-device", f"virtio-blk-pci,drive=disk{i}"]
        with Daemon(command, home / "console") as qemu:
            qemu.wait_until(lambda: "GUEST-BOOTED" in qemu.output(), BOOT_SECONDS, pause=0.1)
            qemu.process.wait()
            console = qemu.output()
    if "GUEST-PASSED" not in console or re.search("I/O error|EXT4-fs error", console):
        raise Failure(f"the guest failed: {console[-2000:]}")
    return console


def make_initrd(home: Path, script: str, files: Sequence[Path], last_disk: str) -> Path:
    root = home / "root"
    places: dict[str, Path | str] = {f"/bin/{name}": find(name) for name in ("busybox", "perl")}
    places |= {library: library for library in re.findall(r"(/\S+) \(", run("ldd", find("perl")))}
    places |= {f"/{file.name}": file for file in files}
    # Newer kernels have some of the modules built in.
    modules = [KERNEL / f"{name}.ko" for name in MODULES]
    places |= {f"/modules/{i}.ko": module for i, module in enumerate(modules) if module.exists()}
    for place, source in places.items():
        target = root / place.lstrip("/")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, target)
    (root / "script").write_text(script)
    (root / "init").write_text(INIT.format(last_disk=last_disk))
    (root / "init").chmod(0o755)
    run("sh", "-c", 'cd "$0" && find . | cpio -o -H newc >../initrd', root)
    return home / "initrd"


def find(program: str) -> str:
    if path := shutil.which(program):
        return path
    raise Failure(f"{program} is missing; install the packages busybox-static and perl-base")
