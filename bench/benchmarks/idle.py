"""What an agent costs while its guests do nothing.

Four disks are read, written and drained first, so that the agent is as large as work makes it.
"""

import time
from argparse import ArgumentParser

from harness import units
from harness.agent import Agent
from harness.lab import Lab
from harness.results import Sample
from harness.units import MIB

DISKS = 4


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--idle-seconds", type=units.positive(float), default=60, help="to watch, twice (default: %(default)s)"
    )


def run(lab: Lab) -> None:
    with lab.agent(flash_size="1G") as agent:
        fresh = watch(lab, agent)
        names = [f"disk{i}" for i in range(DISKS)]
        uris = [agent.attach(name, lab.image(f"{name}.raw", "128M"), "--mode", "write-back") for name in names]
        lab.fio(uris, rw="randrw", iodepth=16, runtime=units.milliseconds(lab.args.warm_up))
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


def watch(lab: Lab, agent: Agent) -> Sample:
    """Gives the compiler half as long again to finish before the clock starts."""
    seconds = lab.args.idle_seconds
    lab.say("idle: watching")
    time.sleep(seconds / 2)
    before = agent.cpu_seconds()
    time.sleep(seconds)
    busy = (agent.cpu_seconds() - before) / seconds
    return {"% of a core": 100 * busy, "resident MiB": agent.resident_bytes() / MIB}
