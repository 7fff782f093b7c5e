"""What a hit allocates on the heap, from NBD request to reply, by JMH.

A whole agent runs in JMH's process, with its usual options. The client reads random 4 KiB blocks of a
warm disk over the socket, one and then 32 at a time. JMH's GC profiler counts every thread, so it also
sees the agent's timers; the connection's thread, which alone serves hits, is counted as well. The
smallest object takes 16 bytes. Maven fetches JMH.
"""

import json

from harness import units
from harness.lab import Lab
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
        *("-wi", WARM_UPS, "-w", length, "-i", lab.args.rounds, "-r", length),
        *("-prof", "gc", "-prof", "io.flashfleet.bench.Hits$ServingThreads", "-rf", "json", "-rff", report),
    )
    rows: list[Row] = [
        {
            "flash": fork["params"]["flashIo"],
            "hits a second": fork["primaryMetric"]["score"],
            "all threads": fork["secondaryMetrics"]["gc.alloc.rate.norm"]["score"],
            "the serving thread": fork["secondaryMetrics"]["serving.alloc.norm"]["score"],
        }
        for fork in json.loads(report.read_text())
    ]
    lab.table("Heap allocated, in bytes a hit", rows)
    lab.judge("bytes a hit on the serving thread", max(row["the serving thread"] for row in rows), at_most=0.01)
