"""The index alone with 1 TiB cached: memory, look-ups, checkpoints, restarts, and guests' stalls.

The production store runs on a sparse file, with the agent's memory options. Blocks are mapped without
being written, in whole clusters that lie shuffled on flash. Checkpoints and the log are real: 1 TiB
takes 3 GiB of memory and 6 GiB of --dir. Each figure is measured once.

Three guests read, write and flush, each with 0.2 ms between requests. Their longest waits during a
checkpoint are set beside those in as long a time without one. A table that grows holds a lock that
guests need, so its longest step is timed too.
"""

from argparse import ArgumentParser

from harness import units
from harness.lab import Lab
from harness.units import MIB

REQUESTS = ("read", "write", "flush")
TABLES = {
    "index": "the index, from empty to full",
    "claims": "one disk's claims on a shared base, an eighth of the cache",
    "staging": "one disk's staged addresses",
}
LONGEST_STALL_MS = 100


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--cached", type=units.size, default="1T", help="in the index alone (default: %(default)s)")


def run(lab: Lab) -> None:
    try:
        filled, loaded, recovered = (stage(lab, name) for name in ("fill", "use", "recover"))
    finally:
        lab.path("flash").unlink(missing_ok=True)
    figures = {
        "blocks": loaded["blocks"],
        "index, bytes a block": loaded["index_bytes"] / loaded["blocks"],
        "growth of the process, bytes a block": loaded["resident_bytes"] / loaded["blocks"],
        "random look-up, ns": filled["look_up_ns"],
        "checkpoint, MiB": filled["checkpoint_bytes"] / MIB,
        "seconds to write it beside the guests": filled["checkpoint_s"],
        "seconds to load it": loaded["open_s"],
        "records in the log when a checkpoint is due": loaded["log_records"],
        "seconds to load, replay those and write a checkpoint": recovered["open_s"],
    }
    cached = units.show_size(lab.args.cached)
    lab.table(f"The index with {cached} cached", [{"figure": name, "value": value} for name, value in figures.items()])
    for name in ("index, bytes a block", "growth of the process, bytes a block"):
        lab.judge(name, figures[name], at_most=12)
    lab.table(
        f"Guests' longest waits with {cached} cached, in ms",
        [
            {"": title, **{request: filled[f"{period}_{request}_ms"] for request in REQUESTS}}
            for period, title in (("checkpoint", "during a checkpoint"), ("quiet", "without one"))
        ],
    )
    longest = max(filled[f"checkpoint_{request}_ms"] for request in REQUESTS)
    lab.judge("the longest wait during a checkpoint", longest, at_most=LONGEST_STALL_MS)
    steps = {title: filled[f"{table}_growth_ms"] for table, title in TABLES.items()}
    lab.table(f"Tables that grow to {cached} cached", [{"table": title, "ms": ms} for title, ms in steps.items()])
    lab.judge("the longest step, in ms", max(steps.values()), at_most=LONGEST_STALL_MS)


def stage(lab: Lab, name: str) -> dict[str, float]:
    lab.say(f"index: {name}")
    program = lab.java.program("LargeIndex", *lab.java.agent_memory)
    output = lab.run(*program, name, lab.path("flash"), lab.args.cached)
    lab.say(", ".join(output.splitlines()))
    return {figure: float(value) for figure, value in map(str.split, output.splitlines())}
