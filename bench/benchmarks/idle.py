"""What an agent costs while its guests do nothing.

Four disks are read, written and drained first, so that the agent is as large as work makes it.
"""

import time

from harness.units import MIB

DISKS = 4


def add_arguments(parser):
    parser.set_defaults(seconds=60)


def run(lab):
    with lab.agent(flash_size="1G") as agent:
        fresh = watch(lab, agent)
        names = [f"disk{i}" for i in range(DISKS)]
        uris = [agent.attach(name, lab.image(f"{name}.raw", "128M"), "--mode", "write-back") for name in names]
        lab.fio(uris, rw="randrw", iodepth=16, runtime=f"{round(min(10, lab.seconds) * 1000)}ms")
        for name in names:
            agent.disk("drain", name)
        used = watch(lab, agent)
    lab.table(
        "An idle agent with 1 GiB of flash",
        [{"": "just started", **fresh}, {"": f"with {DISKS} disks, after load", **used}],
        "Resident memory counts everything, the index and staging included.",
    )
    lab.judge("percent of a core", max(fresh["% of a core"], used["% of a core"]), at_most=1)
    lab.judge("resident MiB", max(fresh["resident MiB"], used["resident MiB"]), at_most=250)


def watch(lab, agent):
    """Gives the compiler half as long again to finish before the clock starts."""
    time.sleep(lab.seconds / 2)
    before = agent.cpu_seconds()
    time.sleep(lab.seconds)
    busy = (agent.cpu_seconds() - before) / lab.seconds
    return {"% of a core": 100 * busy, "resident MiB": agent.resident_bytes() / MIB}
