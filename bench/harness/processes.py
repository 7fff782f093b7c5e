"""Runs programs, and turns their failures into messages."""

import os
import subprocess
import time
from pathlib import Path

BENCH = Path(__file__).resolve().parent.parent
LAUNCHER = os.environ.get("FLASHFLEET_LAUNCHER") or str(BENCH.parent / "bin" / "flashfleet")
PACKAGES = {"qemu-nbd": "qemu-utils", "qemu-img": "qemu-utils", "qemu-io": "qemu-utils"}


class Failure(Exception):
    """A measurement could not be made."""


def spawn(command, env=None, **streams):
    words = [str(word) for word in command]
    try:
        return subprocess.Popen(words, stdin=subprocess.DEVNULL, env={**os.environ, **(env or {})}, **streams)
    except FileNotFoundError:
        package = PACKAGES.get(words[0], words[0])
        remedy = "check the path" if "/" in words[0] else f"install the package {package}"
        raise Failure(f"{words[0]} is missing; {remedy}") from None


def run(*command):
    """Returns the standard output of a program that must succeed."""
    with spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            out, err = process.communicate()
        finally:
            process.kill()
    if process.returncode != 0:
        raise Failure(f"{' '.join(process.args)[:400]} failed: {(err.strip() or out.strip())[-2000:]}")
    return out


class Daemon:
    """A server, with its output in a log. Leaving a `with` block kills it."""

    def __init__(self, command, log, env=None):
        self.log = log
        with open(log, "w") as output:
            self.process = spawn(command, env, stdout=output, stderr=subprocess.STDOUT)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def wait_until(self, condition, seconds=600):
        """Waits long enough by default for the launcher to build the product."""
        deadline = time.monotonic() + seconds
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{self.process.args[0]} did not start: {self.output()[-2000:]}")
            time.sleep(0.005)

    def output(self):
        return self.log.read_text(errors="replace").strip()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        self.process.wait()
