"""What a hit allocates on the heap, from NBD request to reply, by JMH.

A whole agent runs in JMH's process, with its usual options. The client reads random 4 KiB blocks of a
warm disk over the socket, one and then 32 at a time. JMH's GC profiler counts every thread, so it also
sees the agent's timers; the threads that serve requests are counted apart as well. The
smallest object takes 16 bytes. Maven fetches JMH.
"""

import json
from statistics import mean
from typing import Any

from harness import units
from harness.lab import Lab
from harness.processes import Failure
from harness.results import Row

WARM_UPS = 3


def run(lab: Lab) -> None:
    # The agent's threads never end, and JMH need not wait for them.
    options = [*lab.java.agent_memory, "-Djmh.shutdownTimeout=1", "-Djmh.shutdownTimeout.step=1"]
    jmh = lab.java.program("Hits", *options, libraries=True, main="org.openjdk.jmh.Main")
    report, length = lab.path("jmh.json"), units.milliseconds(lab.seconds)
    lab.say("allocation: running JMH")
    lab.run(
        *jmh,
        *("-p", f"image={lab.image('hits.raw', '16M', filled=True)}", "-f", 1, "-foe", "true"),
        *("-wi", WARM_UPS, "-w", length, "-i", lab.args.rounds + 1, "-r", length),
        *("-prof", "gc", "-prof", "io.flashfleet.bench.Hits$ServingThreads", "-rf", "json", "-rff", report),
    )
    rows: list[Row] = [
        {
            "flash": fork["params"]["flashIo"],
            "hits a second": fork["primaryMetric"]["score"],
            "all threads": bytes_a_hit(fork, "gc.alloc.rate.norm"),
            "serving threads": bytes_a_hit(fork, "serving.alloc.norm"),
        }
        for fork in json.loads(report.read_text())
    ]
    lab.table("Heap allocated, in bytes a hit", rows)
    lab.judge("bytes a hit on the serving threads", max(row["serving threads"] for row in rows), at_most=0.01)


def bytes_a_hit(fork: Any, metric: str) -> float:
    """Leaves out the last iteration, which includes the command that checks that all reads were hits."""
    if metric not in fork["secondaryMetrics"]:
        raise Failure(f"JMH gave no {metric}; check the names of the threads in Hits.java")
    return float(mean(fork["secondaryMetrics"][metric]["rawData"][0][:-1]))
