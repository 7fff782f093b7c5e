"""How long a command and a call of libvirt's hook take, with the cache of classes and without."""

import os
import statistics
import subprocess
import time

from harness.lab import Lab
from harness.processes import LAUNCHER
from harness.results import Row

CALLS = 9
DOMAIN = """<domain type='kvm'><name>vm</name><uuid>0f0e0d0c-0b0a-4908-8706-050403020100</uuid>
<memory unit='KiB'>1048576</memory><devices><disk type='network' device='disk'>
<source protocol='nbd' name='d'><host transport='unix' socket='{socket}'/></source>
<target dev='vda'/></disk></devices></domain>"""


def run(lab: Lab) -> None:
    with lab.agent(flash_size="64M") as agent:
        agent.attach("d", lab.image("d.raw", "16M"))
        agent.cli("hook", "install", "--hooks-dir", lab.path("hooks"))
        commands = {
            "disk show": [LAUNCHER, "--agent", f"unix:{agent.admin_socket}", "disk", "show", "d", "--json"],
            "hook": [str(lab.path("hooks/qemu.d/flashfleet")), "vm", "prepare", "begin", "-"],
        }
        domain = DOMAIN.format(socket=agent.socket)
        rows: list[Row] = [
            {"": name, "seconds": median(words, domain, ""), "without the cache": median(words, domain, "-Xshare:auto")}
            for name, words in commands.items()
        ]
    lab.table(f"One call, the median of {CALLS}", rows)
    lab.judge("seconds", max(row["seconds"] for row in rows), at_most=0.5)


def median(command: list[str], domain: str, java_options: str) -> float:
    """The launcher leaves its cache out when it is given any -Xshare option."""
    environment = {**os.environ, "FLASHFLEET_JAVA_OPTIONS": java_options}
    times = []
    for _ in range(CALLS):
        start = time.monotonic()
        subprocess.run(command, input=domain, text=True, env=environment, stdout=subprocess.DEVNULL, check=True)
        times.append(time.monotonic() - start)
    return statistics.median(times)
