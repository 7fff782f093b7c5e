"""What a live migration costs: the pause, the latency afterwards, the neighbours, and the rate.

Two agents share a backend that takes 2 ms. The disk has --dirty bytes dirty, in every other 4 KiB
block, which is the worst case for the map that the handover carries. Its working set is half in that
area and half clean. It goes back and forth between the agents, and each move starts with all of its
dirty data and its working set on the source. `drain` goes last and once, since it leaves none.

`strategies` does what libvirt and QEMU do, with no rate limit: expect, a wait for the memory copy, a
first write on the destination, release. The pause is that write's latency as fio sees it. Then fio
reads the working set at random, each block once, so that no read is warmed by an earlier one. `drain`
leaves the cache cold, and is the baseline. The agents' very first move has a row of its own.

`neighbours` moves the disk at each rate, beside a warm disk on each host that reads 2,000 blocks a
second. Their slowdown is that of the 90th percentile, as in the CloudCache paper. The rate is the bytes
received from the start of the move until those reads end; the limit is then lifted. `on-demand` moves
only what is read, so there the guest reads its dirty area as fast as it is let, and the rate is half
of what fio gets. Both hosts are one machine here; a plain copy by fio shows what that alone costs.

It takes four to five minutes, and each further round nearly one more.
"""

import json
import time
from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from harness import units
from harness.agent import Agent
from harness.fleet import coordinator
from harness.lab import Lab
from harness.processes import Failure
from harness.units import BLOCK, MIB

STRATEGIES = ["working-set", "dirty", "on-demand"]
PAPER_SLOWDOWN = {40: 16, 100: 21}
CACHE_ALL = ["--admit-after", "0", "--sequential-cutoff", "0"]
FIRST_MOVE = "working-set, new agents"
PLAIN_COPY = "a plain copy by fio"
# Long enough for a rate limit to have spent what it saved up while idle.
RAMP_SECONDS = 0.5

Row = dict[str, Any]


def add_arguments(parser: ArgumentParser) -> None:
    seconds = units.positive(float)
    parser.set_defaults(rounds=1, seconds=2)
    parser.add_argument("--only", choices=["strategies", "neighbours"], help="run one part")
    parser.add_argument("--dirty", type=units.size, default="1G", help="dirty data at the handover (default: 1G)")
    parser.add_argument("--memory-seconds", type=seconds, default=5, help="the memory copy (default: 5)")
    parser.add_argument("--beside-seconds", type=seconds, default=4, help="the reads beside a move (default: 4)")
    parser.add_argument("--rate", type=int, choices=PAPER_SLOWDOWN, help="measure the neighbours at one MB/s")
    parser.add_argument("--strategy", choices=STRATEGIES, help="measure one strategy beside drain")


def run(lab: Lab) -> None:
    strategies = [lab.args.strategy] if lab.args.strategy else STRATEGIES
    moves: dict[str, list[Row]] = {}
    beside = []
    with two_agents(lab) as agents, dirty_disk(lab, *agents) as vm:
        if lab.args.only != "neighbours":
            moves[FIRST_MOVE] = [vm.migrate("working-set")]
            for name in strategies * lab.args.rounds:
                moves.setdefault(name, []).append(vm.migrate(name))
        if lab.args.only == "strategies":
            moves["drain"] = [vm.migrate("drain")]
        else:
            neighbours = Neighbours(lab, agents)
            for rate in [lab.args.rate] if lab.args.rate else PAPER_SLOWDOWN:
                beside += [neighbours.beside_move(vm, name, rate) for name in strategies]
                beside.append(neighbours.beside_copy(rate))
            row, cold = neighbours.beside_drain(vm)
            beside.append(row)
            moves["drain"] = [cold]
    if lab.args.only != "neighbours":
        report_moves(lab, moves)
    if beside:
        report_neighbours(lab, beside)


def report_moves(lab: Lab, moves: dict[str, list[Row]]) -> None:
    cold_us = moves["drain"][0]["p90_us"]
    rows = []
    for name, runs in moves.items():
        p90_us = median(run["p90_us"] for run in runs)
        pauses = [run["pause_ms"] for run in runs]
        rows.append(
            {
                "strategy": name,
                "pause, ms": median(pauses),
                "longest pause, ms": max(pauses),
                "p90 read after the move, µs": p90_us,
                "% below a cold cache": 100 * (1 - p90_us / cold_us),
            }
        )
    lab.table(f"A live migration with {units.show_size(lab.args.dirty)} dirty", rows, "Medians over the rounds.")
    for row in rows[:-1]:
        lab.judge(f"{row['strategy']}: pause in ms", row["pause, ms"], at_most=50)
        if row["strategy"].startswith("working-set"):
            lab.judge(f"{row['strategy']}: percent below a cold cache", row["% below a cold cache"], at_least=93)


def report_neighbours(lab: Lab, rows: list[Row]) -> None:
    lab.table("Moving beside other disks", rows, "`drain` sends nothing between the hosts, so no limit applies.")
    for row in rows:
        if row["strategy"] in STRATEGIES:
            rate = row["limit, MB/s"]
            case = f"{row['strategy']} at {rate} MB/s"
            lab.judge(f"{case}: percent off the limit", abs(100 * row["achieved, MB/s"] / rate - 100), at_most=5)
            lab.judge(f"{case}: neighbours' slowdown in percent", row["p90, % slower"], at_most=PAPER_SLOWDOWN[rate])


class MovingDisk:
    """The disk `vm`, which is on `source` between moves."""

    def __init__(self, lab: Lab, source: Agent, destination: Agent) -> None:
        self.lab = lab
        self.source = source
        self.destination = destination
        self.span = 2 * lab.args.dirty
        half = max(MIB, lab.args.dirty // 16)
        self.size = self.span + half
        self.working_set: Row = {"offset": self.span - half, "size": 2 * half}

    def warm(self) -> None:
        for _ in range(2):
            self.lab.sweep(self.source.uri("vm"), **self.working_set)

    def migrate(self, strategy: str, during_pause: Callable[[], None] = lambda: None) -> Row:
        lab, uri = self.lab, self.destination.uri("vm")
        self.warm()
        self.destination.disk("expect", "vm", "--strategy", strategy)
        time.sleep(lab.args.memory_seconds)
        with in_background(during_pause):
            first_write = lab.sweep(uri, rw="write", bs="4k", iodepth=1, size="4k")
        reads = lab.fio(uri, rw="randread", norandommap=None, time_based=None, **self.working_set)
        self.source.disk("release", "vm")
        if strategy != "drain":
            self.finish(strategy)
        sample = {"pause_ms": first_write["longest_ms"], "p90_us": reads["p90_us"]}
        lab.say(f"{strategy}: {sample}")
        return sample

    def move(self, strategy: str, rate: str) -> None:
        self.source.disk("move", "vm", "--to", self.destination.name, "--strategy", strategy, "--rate", rate)

    def rate_so_far(self) -> float:
        moves = json.loads(self.destination.cli("migration", "list", "--json"))["migrations"]
        for move in moves:
            if move["destination"] == self.destination.name and move["phase"] == "dirty":
                return float(move["copied_bytes"] / (move["elapsed_seconds"] - move["pause_seconds"]) / 1e6)
        raise Failure("the move ended before the neighbours' reads did; raise --dirty")

    def finish(self, strategy: str) -> None:
        """Gets all the dirty data onto one agent."""
        if strategy == "on-demand":
            self.source, self.destination = self.destination, self.source
            self.move("dirty", "0")
        self.destination.cli("migration", "watch", "vm", "--json")
        self.source, self.destination = self.destination, self.source
        self.check_dirty()

    def check_dirty(self) -> None:
        dirty = self.source.show("vm")["dirty_bytes"]
        if dirty < self.lab.args.dirty:
            raise Failure(f"only {units.show_size(dirty)} stayed dirty")


class Neighbours:
    """A warm disk on each agent."""

    def __init__(self, lab: Lab, agents: tuple[Agent, Agent]) -> None:
        self.lab = lab
        self.copied = lab.image("copy.raw", "256M", filled=True)
        self.uris = []
        for agent in agents:
            name = f"beside-{agent.name}"
            self.uris.append(agent.attach(name, lab.image(f"{name}.raw", "64M", filled=True), *CACHE_ALL))
        lab.sweep(self.uris)
        lab.fio(self.uris, rw="randread")

    def read(self, seconds: float) -> Row:
        return self.lab.fio(self.uris, rw="randread", rate_iops=2000, **timed(seconds))

    def beside_move(self, vm: MovingDisk, strategy: str, rate: int) -> Row:
        # The reads must end before the transfer does, or they would flatter it.
        seconds = min(self.lab.args.beside_seconds, 0.6 * self.lab.args.dirty / (rate * 1e6))
        vm.warm()
        alone = self.read(self.lab.seconds)
        vm.move(strategy, f"{rate}MB/s")
        if strategy == "on-demand":
            guest = {"rw": "read", "bs": "256k", "iodepth": 16, "size": vm.span}
            during, achieved = self.read_beside(vm.destination.uri("vm"), guest)
            vm.finish(strategy)
        else:
            during = self.read(seconds)
            achieved = vm.rate_so_far()
            vm.destination.cli("migration", "set-rate", "vm", "0")
            vm.finish(strategy)
        return self.row(strategy, rate, achieved, alone, during)

    def beside_copy(self, rate: int) -> Row:
        alone = self.read(self.lab.seconds)
        during, achieved = self.read_beside(self.copied, {"rw": "rw", "bs": "1m", "rate": rate * 10**6})
        return self.row(PLAIN_COPY, rate, achieved, alone, during)

    def beside_drain(self, vm: MovingDisk) -> tuple[Row, Row]:
        """Returns the neighbours' row, and the sample of the move."""
        alone = self.read(self.lab.seconds)
        during: Row = {}
        sample = vm.migrate("drain", lambda: during.update(self.read(self.lab.seconds)))
        return self.row("drain", None, self.lab.args.dirty / sample["pause_ms"] / 1e3, alone, during), sample

    def read_beside(self, target: Path | str, load: Row) -> tuple[Row, float]:
        """Returns the neighbours' reads beside a load, and half of the load's MB/s."""
        during: Row = {}
        seconds = self.lab.args.beside_seconds
        with in_background(lambda: during.update(self.read(seconds))):
            loaded = self.lab.fio(target, **load, **timed(seconds))
        return during, loaded["mib_s"] * MIB / 2e6

    def row(self, strategy: str, rate: int | None, achieved: float, alone: Row, during: Row) -> Row:
        row = {
            "strategy": strategy,
            "limit, MB/s": rate,
            "achieved, MB/s": achieved,
            "neighbours' p90 alone, µs": alone["p90_us"],
            "during the move, µs": during["p90_us"],
            "p90, % slower": 100 * (during["p90_us"] / alone["p90_us"] - 1),
            "p99 alone, µs": alone["p99_us"],
            "p99 during the move, µs": during["p99_us"],
        }
        self.lab.say(row)
        return row


def timed(seconds: float) -> Row:
    return {"ramp_time": units.milliseconds(RAMP_SECONDS), "runtime": units.milliseconds(seconds)}


@contextmanager
def in_background(work: Callable[[], None]) -> Iterator[None]:
    with ThreadPoolExecutor() as pool:
        future = pool.submit(work)
        yield
        future.result()


@contextmanager
def dirty_disk(lab: Lab, source: Agent, destination: Agent) -> Iterator[MovingDisk]:
    vm = MovingDisk(lab, source, destination)
    with lab.slow_backend(lab.image("vm.raw", vm.size)) as backend:
        uri = source.attach("vm", backend, "--mode", "write-back", "--cleaning", "off", *CACHE_ALL)
        lab.sweep(uri, rw=f"write:{BLOCK}", bs=BLOCK, iodepth=32, size=vm.span, io_size=lab.args.dirty, end_fsync=1)
        vm.check_dirty()
        yield vm


@contextmanager
def two_agents(lab: Lab) -> Iterator[tuple[Agent, Agent]]:
    def agent(name: str, fleet: list[str]) -> Agent:
        return lab.agent(*fleet, name=name, flash_size=str(3 * lab.args.dirty + 256 * MIB))

    with coordinator(lab) as join, agent("a", join()) as source, agent("b", join()) as destination:
        yield source, destination
