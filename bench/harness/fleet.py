"""What agents need to meet each other on loopback."""

import re
import socket
from contextlib import contextmanager

from harness.processes import LAUNCHER, Daemon


@contextmanager
def coordinator(lab):
    """Runs one, with ZooKeeper. Yields a function that gives the flags for one more agent to join."""
    zookeeper = free_address()
    command = [LAUNCHER, "coordinator", "--state-dir", lab.path("coordinator"), "--listen", free_address()]
    command += ["--insecure", "--embedded-zookeeper", zookeeper]
    with Daemon(command, lab.path("coordinator.log")) as daemon:
        daemon.wait_until(lambda: re.search(r"\bready$", daemon.output(), re.MULTILINE))
        yield lambda: ["--zookeeper", zookeeper, "--listen", free_address(), "--insecure"]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"
