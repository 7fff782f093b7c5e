"""What a live migration costs: the pause, the latency afterwards, the neighbours, and the rate.

Two agents share a backend that takes 2 ms. The disk has --dirty bytes dirty on the source, in every
other 4 KiB block, which is the worst case for the map that the handover carries. Its working set is
half in that area and half clean.

`strategies` does what libvirt and QEMU do: expect, a wait for the memory copy, a first write on the
destination, release. The pause is that write's latency as fio sees it. Then fio reads the working set
at random, each block once, so that no read is warmed by an earlier one. `drain` leaves the cache
cold, and is the baseline. The first handover is the first that either agent's JVM has run.

`neighbours` moves the disk at each rate, beside a warm disk on each host that reads 2,000 blocks a
second. The rate is the bytes received over the time until the last of them was stored.
"""

import json
import time
from contextlib import contextmanager
from statistics import median

from harness import units
from harness.fleet import coordinator
from harness.processes import Failure
from harness.units import BLOCK, MIB

STRATEGIES = ["working-set", "dirty", "on-demand", "drain"]
PAPER_SLOWDOWN = {40: 16, 100: 21}
CACHE_ALL = ["--admit-after", "0", "--sequential-cutoff", "0"]


def add_arguments(parser):
    parser.set_defaults(rounds=3)
    parser.add_argument("--only", choices=["strategies", "neighbours"], help="run one part")
    parser.add_argument("--dirty", type=units.size, default="1G", help="dirty data at the handover (default: 1G)")
    parser.add_argument("--memory-seconds", type=float, default=5, help="the memory copy (default: 5)")
    parser.add_argument("--strategy", choices=STRATEGIES[:-1], help="measure one strategy beside drain")


def run(lab):
    with two_agents(lab) as (source, destination):
        if lab.args.only != "neighbours":
            strategies(lab, source, destination)
        if lab.args.only != "strategies":
            neighbours(lab, source, destination)


def strategies(lab, source, destination):
    names = [lab.args.strategy, "drain"] if lab.args.strategy else STRATEGIES
    samples = {name: [] for name in names}
    for number in range(1, lab.args.rounds + 1):
        for name in names:
            samples[name].append(migrate(lab, source, destination, name))
            lab.say(f"round {number}: {name}: {samples[name][-1]}")
    cold_us = median(sample["p90_us"] for sample in samples["drain"])
    rows = []
    for name, runs in samples.items():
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
        if row["strategy"] == "working-set":
            lab.judge("working-set: percent below a cold cache", row["% below a cold cache"], at_least=93)


def migrate(lab, source, destination, strategy):
    with dirty_disk(lab, source) as working_set:
        destination.disk("expect", "vm", "--strategy", strategy)
        time.sleep(lab.args.memory_seconds)
        first_write = lab.sweep(destination.uri("vm"), rw="write", bs="4k", iodepth=1, size="4k")
        reads = lab.fio(destination.uri("vm"), rw="randread", norandommap=None, time_based=None, **working_set)
        source.disk("release", "vm")
        destination.disk("detach", "vm", "--discard-dirty")
    return {"pause_ms": first_write["p99_us"] / 1000, "p90_us": reads["p90_us"]}


def neighbours(lab, source, destination):
    others = []
    for agent in (source, destination):
        name = f"beside-{agent.name}"
        others.append(agent.attach(name, lab.image(f"{name}.raw", "64M", filled=True), *CACHE_ALL))
    lab.sweep(others)
    rows = []
    hosts = [source, destination]
    with dirty_disk(lab, source):
        for strategy in [lab.args.strategy] if lab.args.strategy else STRATEGIES[:2]:
            for rate in PAPER_SLOWDOWN:
                runs = []
                for _ in range(lab.args.rounds):
                    runs.append(move_beside(lab, *hosts, others, strategy, rate))
                    lab.say(f"{strategy} at {rate} MB/s: {runs[-1]}")
                    hosts.reverse()
                medians = {key: median(run[key] for run in runs) for key in runs[0]}
                rows.append({"strategy": strategy, "limit, MB/s": rate, **medians})
        hosts[0].disk("detach", "vm", "--discard-dirty")
    lab.table("Moving beside other disks", rows, "`drain` and `on-demand` have no background transfer.")
    for row in rows:
        rate = row["limit, MB/s"]
        case = f"{row['strategy']} at {rate} MB/s"
        lab.judge(f"{case}: percent off the limit", abs(100 * row["achieved, MB/s"] / rate - 100), at_most=5)
        lab.judge(f"{case}: neighbours' slowdown in percent", row["% slower"], at_most=PAPER_SLOWDOWN[rate])


def move_beside(lab, source, destination, others, strategy, rate):
    # The reads must end before the transfer does, or they would flatter it.
    milliseconds = round(1000 * min(lab.seconds, 0.6 * lab.args.dirty / (rate * 1e6)))
    load = {"rw": "randread", "rate_iops": 2000, "runtime": f"{milliseconds}ms"}
    alone = lab.fio(others, **load)["p90_us"]
    source.disk("move", "vm", "--to", destination.name, "--strategy", strategy, "--rate", f"{rate}MB/s")
    beside = lab.fio(others, **load)["p90_us"]
    ended = json.loads(destination.cli("migration", "watch", "vm", "--json"))["migrations"]
    move = next(each for each in ended if each["destination"] == destination.name)
    return {
        "achieved, MB/s": move["copied_bytes"] / (move["elapsed_seconds"] - move["pause_seconds"]) / 1e6,
        "neighbours' p90 alone, µs": alone,
        "during the move, µs": beside,
        "% slower": 100 * (beside / alone - 1),
    }


@contextmanager
def dirty_disk(lab, agent):
    """Attaches `vm`, dirty and warm, and gives its working set as fio's options."""
    span = 2 * lab.args.dirty
    half = max(MIB, lab.args.dirty // 16)
    working_set = {"offset": span - half, "size": 2 * half}
    with lab.slow_backend(lab.image("vm.raw", span + half)) as backend:
        uri = agent.attach("vm", backend, "--mode", "write-back", "--cleaning", "off", *CACHE_ALL)
        lab.sweep(uri, rw=f"write:{BLOCK}", bs=BLOCK, iodepth=32, size=span, io_size=lab.args.dirty, end_fsync=1)
        for _ in range(2):
            lab.sweep(uri, **working_set)
        dirty = agent.show("vm")["dirty_bytes"]
        if dirty < lab.args.dirty:
            raise Failure(f"only {units.show_size(dirty)} stayed dirty")
        yield working_set


@contextmanager
def two_agents(lab):
    def agent(name, fleet):
        return lab.agent(*fleet, name=name, flash_size=str(3 * lab.args.dirty + 256 * MIB))

    with coordinator(lab) as join, agent("a", join()) as source, agent("b", join()) as destination:
        yield source, destination
