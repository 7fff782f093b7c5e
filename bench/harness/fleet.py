"""What agents need to meet each other on loopback."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from harness.lab import Lab
from harness.processes import LAUNCHER, Daemon


@contextmanager
def coordinator(lab: Lab) -> Iterator[Callable[[], list[str]]]:
    """Runs one, with ZooKeeper. Yields a function that gives the flags for one more agent to join."""
    zookeeper = free_address()
    command = [LAUNCHER, "coordinator", "--state-dir", lab.path("coordinator"), "--listen", free_address()]
    command += ["--insecure", "--embedded-zookeeper", zookeeper]
    with Daemon(command, lab.path("coordinator.log")) as daemon:
        daemon.wait_until_ready()
        yield lambda: ["--zookeeper", zookeeper, "--listen", free_address(), "--insecure"]


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"
