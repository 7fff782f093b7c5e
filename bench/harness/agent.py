"""A real agent, driven through its command line."""

import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harness.processes import LAUNCHER, Daemon, run


class Agent:
    """Starts on entering a `with` block. Leaving it kills the agent and deletes its flash."""

    def __init__(self, directory: Path, name: str, flags: Sequence[object]) -> None:
        self.directory = directory
        self.name = name
        self.flash = directory / "flash"
        self.socket = directory / "nbd"
        self.admin_socket = directory / "admin"
        self._flags = flags

    def __enter__(self) -> "Agent":
        self.directory.mkdir(exist_ok=True)
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self, "daemon"):
            self.kill()
        shutil.rmtree(self.directory)

    def start(self, wait: bool = True, java_options: Sequence[str] = ()) -> None:
        command = [LAUNCHER, "agent", "--name", self.name, "--state-dir", self.directory / "state"]
        command += ["--flash", self.flash, "--socket", self.socket, "--admin-socket", self.admin_socket]
        options = " ".join([os.environ.get("FLASHFLEET_JAVA_OPTIONS", ""), *java_options]).strip()
        self.daemon = Daemon([*command, *self._flags], self.directory / "log", {"FLASHFLEET_JAVA_OPTIONS": options})
        if wait:
            self.daemon.wait_until_ready()

    def kill(self) -> None:
        self.daemon.kill()

    def stop(self) -> None:
        self.daemon.stop()

    @property
    def pid(self) -> int:
        return self.daemon.process.pid

    def cli(self, *words: object) -> str:
        return run(LAUNCHER, *self.command(*words))

    def command(self, *words: object) -> list[object]:
        """The arguments with which `flashfleet` says this to the agent."""
        return ["--agent", f"unix:{self.admin_socket}", *words]

    def disk(self, verb: str, name: str, *flags: object) -> str:
        return self.cli("disk", verb, name, *flags)

    def attach(self, name: str, image: Path | str, *flags: object) -> str:
        """Returns the disk's NBD URI. The image is raw unless the flags say otherwise."""
        raw = [] if "--format" in flags else ["--format", "raw"]
        self.disk("attach", name, "--image", image, *raw, *flags)
        return self.uri(name)

    def uri(self, name: str) -> str:
        return f"nbd+unix:///{name}?socket={self.socket}"

    def show(self, name: str) -> Any:
        return json.loads(self.disk("show", name, "--json"))

    def status(self) -> Any:
        return json.loads(self.cli("status", "--json"))

    def resident_bytes(self, field: str = "VmRSS") -> int:
        return self.daemon.resident_bytes(field)

    def cpu_seconds(self) -> float:
        return self.daemon.cpu_seconds()

    def jcmd(self, *words: str) -> str:
        return run(Path(f"/proc/{self.pid}/exe").resolve().with_name("jcmd"), self.pid, *words)
