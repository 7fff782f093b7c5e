"""What 1,000 agents with 50,000 VMs cost a real coordinator and its ZooKeeper.

The coordinator runs in automatic mode with ZooKeeper embedded, so its figures include ZooKeeper's. The
agents share one other process. Each has its own session, server and connection, claims 50 disks and
reports every five seconds; a tenth are overloaded, and their moves take no time. The cost is measured
once all report, for --seconds but no less than two report intervals.
"""

import json
import re
import time
import urllib.request
from argparse import ArgumentParser

from harness.lab import Lab
from harness.processes import LAUNCHER, Daemon
from harness.results import Sample
from harness.units import MIB

INTERVAL = 5


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--agents", type=int, default=1000, help="how many to simulate (default: 1000)")
    parser.add_argument("--http", default="127.0.0.1:19470", help="for the coordinator's metrics")
    parser.set_defaults(seconds=60)


def run(lab: Lab) -> None:
    count = lab.args.agents
    command = [
        LAUNCHER,
        "coordinator",
        "--state-dir",
        lab.path("coordinator"),
        "--insecure",
        "--http",
        lab.args.http,
        "--listen",
        "127.0.0.1:0",
        "--embedded-zookeeper",
        "127.0.0.1:0",
        "--mode",
        "automatic",
        "--max-moves",
        32,
    ]
    with Daemon(command, lab.path("coordinator.log")) as coordinator:
        coordinator.wait_until(lambda: " ready" in coordinator.output())
        address, zookeeper = re.findall(r"on (\S+) with ZooKeeper at (\S+)", coordinator.output())[0]
        simulation = [*lab.java.program("SimulatedAgents"), zookeeper, count, lab.path("agents")]
        lab.say(f"fleet: starting {count} agents")
        started = time.monotonic()
        with Daemon(simulation, lab.path("agents.log")) as agents:
            agents.wait_until(lambda: "agents ready" in agents.output())
            coordinator.wait_until(lambda: sample(lab, coordinator)["reporting"] == count, pause=0.5)
            joined = time.monotonic() - started
            measure(lab, coordinator, address, joined)


def measure(lab: Lab, coordinator: Daemon, address: str, joined: float) -> None:
    before = sample(lab, coordinator)
    time.sleep(max(lab.seconds, 2 * INTERVAL))
    after = sample(lab, coordinator)
    change = {key: after[key] - before[key] for key in before}
    asked = time.monotonic()
    status = json.loads(lab.flashfleet("--coordinator", address, "fleet", "status", "--json"))
    answered = time.monotonic() - asked
    reporting = sum(host["reporting"] for host in status["hosts"])
    figures = {
        "seconds for all to join and claim their disks": joined,
        "reports a second": change["reports"] / change["time"],
        "coordinator CPU, percent of one core": 100 * change["cpu"] / change["time"],
        "coordinator resident MiB": after["resident"] / MIB,
        "milliseconds for each plan": 1000 * change["planning"] / max(1, change["plans"]),
        "moves done meanwhile": change["done"],
        "moves failed": after["failed"],
        "seconds for `fleet status`, with the JVM's start": answered,
    }
    lab.table(
        f"A coordinator and its ZooKeeper with {lab.args.agents:,} agents",
        [{"figure": name, "value": value} for name, value in figures.items()],
    )
    lab.judge("hosts reporting at the end", reporting, at_least=lab.args.agents)


def sample(lab: Lab, coordinator: Daemon) -> Sample:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{lab.args.http}/metrics") as response:
        page = response.read().decode()

    def total(name: str) -> float:
        return sum(float(value) for value in re.findall(rf"^flashfleet_{name}\S* (\S+)$", page, re.MULTILINE))

    return {
        "time": time.monotonic(),
        "cpu": coordinator.cpu_seconds(),
        "resident": coordinator.resident_bytes(),
        "reporting": total("fleet_host_reporting"),
        "reports": total("coordinator_reports_total"),
        "plans": total("coordinator_planning_seconds_count"),
        "planning": total("coordinator_planning_seconds_sum"),
        "done": total('coordinator_moves_total{outcome="done"'),
        "failed": total('coordinator_moves_total{outcome="failed"'),
    }
