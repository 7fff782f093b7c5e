"""Runs programs, and turns their failures into messages."""

import os
import re
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from harness.units import KIB

BENCH = Path(__file__).resolve().parent.parent
LAUNCHER = os.environ.get("FLASHFLEET_LAUNCHER") or str(BENCH.parent / "bin" / "flashfleet")
PACKAGES = {"qemu-nbd": "qemu-utils", "qemu-img": "qemu-utils", "qemu-io": "qemu-utils", "mvn": "maven"}


class Failure(Exception):
    """A measurement could not be made."""


def spawn(command: Sequence[object], env: Mapping[str, str] | None = None, **streams: Any) -> subprocess.Popen[str]:
    words = [str(word) for word in command]
    try:
        environment = {**os.environ, **(env or {})}
        return subprocess.Popen(words, stdin=subprocess.DEVNULL, env=environment, text=True, **streams)
    except FileNotFoundError:
        package = PACKAGES.get(words[0], words[0])
        remedy = "check the path" if "/" in words[0] else f"install the package {package}"
        raise Failure(f"{words[0]} is missing; {remedy}") from None


def run(*command: object) -> str:
    """Returns the standard output of a program that must succeed."""
    with spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            out, err = process.communicate()
        finally:
            process.kill()
    if process.returncode != 0:
        raise Failure(f"{' '.join(map(str, command))[:400]} failed: {(err.strip() or out.strip())[-2000:]}")
    return out


class Daemon:
    """A server, with its output in a log. Leaving a `with` block kills it."""

    def __init__(self, command: Sequence[object], log: Path, env: Mapping[str, str] | None = None) -> None:
        self.log = log
        self._program = command[0]
        with open(log, "w") as output:
            self.process = spawn(command, env, stdout=output, stderr=subprocess.STDOUT)

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def wait_until(self, condition: Callable[[], object], seconds: float = 600, pause: float = 0.005) -> None:
        """Waits long enough by default for the launcher to build the product."""
        deadline = time.monotonic() + seconds
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{self._program} did not start: {self.output()[-2000:]}")
            time.sleep(pause)

    def wait_until_ready(self) -> None:
        self.wait_until(lambda: re.search(r"\bready$", self.output(), re.MULTILINE))

    def output(self) -> str:
        return self.log.read_text(errors="replace").strip()

    def resident_bytes(self, field: str = "VmRSS") -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * KIB

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()
