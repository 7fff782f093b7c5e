"""Load from fio, the one client that every contender faces."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from harness.processes import Failure, run
from harness.results import Sample
from harness.units import MIB


def measure(targets: Sequence[Path | str], output: Path, options: Mapping[str, object]) -> Sample:
    """Runs one job for each target: an NBD URI, or a file for direct I/O through io_uring."""
    flags = [f"--{key}={value}" for key, value in options.items() if value is not None]
    for number, target in enumerate(targets):
        flags.append(f"--name=job{number}")
        if str(target).startswith("nbd"):
            flags += ["--ioengine=nbd", f"--uri={target}"]
        else:
            flags += ["--ioengine=io_uring", "--direct=1", f"--filename={target}"]
    run("fio", "--thread", "--output-format=json", f"--output={output}", *flags)
    text = output.read_text()
    return summarize(json.loads(text[text.index("{") :])["jobs"])


def summarize(jobs: list[Any]) -> Sample:
    """Sums the rates, and takes the worst percentiles of any job's reads, writes or flushes."""
    rates = [job["read"]["iops"] + job["write"]["iops"] for job in jobs]
    if not any(rates):
        raise Failure("fio completed no I/O")
    kinds = (("read", "clat_ns"), ("write", "clat_ns"), ("sync", "lat_ns"))
    percentiles = [job[kind][clock].get("percentile", {}) for job in jobs for kind, clock in kinds]
    result = {
        "iops": sum(rates),
        "mib_s": sum(job["read"]["bw_bytes"] + job["write"]["bw_bytes"] for job in jobs) / MIB,
        "p90_us": max(each.get("90.000000", 0) for each in percentiles) / 1000,
        "p99_us": max(each.get("99.000000", 0) for each in percentiles) / 1000,
        "longest_ms": max(job[kind][clock]["max"] for job in jobs for kind, clock in kinds) / 1e6,
        "client_cpu": sum(job["usr_cpu"] + job["sys_cpu"] for job in jobs),
    }
    if len(jobs) > 1:
        result["least_share"] = min(rates) * len(rates) / sum(rates)
        result["greatest_share"] = max(rates) * len(rates) / sum(rates)
    return result
