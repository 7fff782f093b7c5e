"""A real agent, driven through its command line."""

import json
import os
import re
import shutil
from pathlib import Path

from harness.processes import LAUNCHER, Daemon, run
from harness.units import KIB


class Agent:
    """Starts on entering a `with` block. Leaving it kills the agent and deletes its flash."""

    def __init__(self, directory, name, flags):
        self.directory = directory
        self.name = name
        self.flash = directory / "flash"
        self.socket = directory / "nbd"
        self.admin_socket = directory / "admin"
        self._flags = flags
        self.daemon = None

    def __enter__(self):
        self.directory.mkdir()
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.daemon:
            self.kill()
        shutil.rmtree(self.directory)

    def start(self, wait=True, java_options=()):
        command = [LAUNCHER, "agent", "--name", self.name, "--state-dir", self.directory / "state"]
        command += ["--flash", self.flash, "--socket", self.socket, "--admin-socket", self.admin_socket]
        options = " ".join([os.environ.get("FLASHFLEET_JAVA_OPTIONS", ""), *java_options]).strip()
        self.daemon = Daemon(command + self._flags, self.directory / "log", {"FLASHFLEET_JAVA_OPTIONS": options})
        if wait:
            self.wait_until_ready()

    def wait_until_ready(self):
        self.daemon.wait_until(lambda: re.search(r"\bready$", self.daemon.output(), re.MULTILINE))

    def kill(self):
        self.daemon.kill()

    def stop(self):
        self.daemon.stop()

    @property
    def pid(self):
        return self.daemon.process.pid

    def cli(self, *words):
        return run(LAUNCHER, "--agent", f"unix:{self.admin_socket}", *words)

    def disk(self, verb, name, *flags):
        return self.cli("disk", verb, name, *flags)

    def attach(self, name, image, *flags):
        """Returns the disk's NBD URI. The image is raw unless the flags say otherwise."""
        raw = [] if "--format" in flags else ["--format", "raw"]
        self.disk("attach", name, "--image", image, *raw, *flags)
        return self.uri(name)

    def uri(self, name):
        return f"nbd+unix:///{name}?socket={self.socket}"

    def show(self, name):
        return json.loads(self.disk("show", name, "--json"))

    def status(self):
        return json.loads(self.cli("status", "--json"))

    def resident_bytes(self, field="VmRSS"):
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(rf"^{field}:\s+(\d+) kB", status, re.MULTILINE)[1]) * KIB

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def jcmd(self, *words):
        return run(Path(f"/proc/{self.pid}/exe").resolve().with_name("jcmd"), self.pid, *words)
