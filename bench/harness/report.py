"""Writes a benchmark's results as Markdown, JSON and a plot."""

import json
import os
import platform
import re
import shlex
import sys
from pathlib import Path

from harness import plot
from harness.processes import Failure, run
from harness.units import show, show_size

HEADINGS = {"iops": "IOPS", "mib_s": "MiB/s", "p99_us": "p99, µs"}


def write(lab):
    """Returns the Markdown."""
    document = {
        "version": 1,
        "command": shlex.join(["bench/run", *sys.argv[1:]]),
        "seconds": lab.seconds,
        "rounds": lab.args.rounds,
        "machine": machine(lab.directory),
        "results": lab.results,
        "failures": lab.failures,
    }
    stem = lab.args.output / lab.args.benchmark
    text = markdown(document)
    stem.with_suffix(".json").write_text(json.dumps(document, indent=1) + "\n")
    stem.with_suffix(".md").write_text(text, encoding="utf-8")
    stem.with_suffix(".svg").unlink(missing_ok=True)
    if any(result.get("ratios") for result in lab.results):
        stem.with_suffix(".svg").write_text(plot.ratios(lab.results), encoding="utf-8")
    lab.say(f"bench: the reports are {stem}.*")
    return text


def machine(directory):
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return {
        "processor": f"{len(os.sched_getaffinity(0))} CPUs, {model[1] if model else platform.machine()}",
        "memory": show_size(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")),
        "kernel": f"Linux {platform.release()}",
        "file_system": first_line("findmnt", "--noheadings", "--output=FSTYPE", "--target", directory),
        **{tool: first_line(tool, "--version") for tool in ("fio", "nbdkit", "qemu-nbd")},
    }


def first_line(*command):
    try:
        return run(*command).partition("\n")[0]
    except Failure:
        return ""


def markdown(document):
    lines = [f"`{document['command']}`", "", "; ".join(filter(None, document["machine"].values())) + "."]
    if any("contenders" in result for result in document["results"]):
        lines.append(f"Cells give the median (and range) of {document['rounds']} rounds.")
    for result in document["results"]:
        lines += ["", f"### {result['title']}", "", *table(result.get("rows") or comparison_rows(result))]
        if result.get("notes"):
            lines += ["", result["notes"]]
        if result["verdicts"]:
            lines += ["", *map(verdict_line, result["verdicts"])]
    for failure in document["failures"]:
        lines += ["", f"### {failure['title']}", "", f"Not measured: {failure['error']}"]
    return "\n".join(lines) + "\n"


def comparison_rows(result):
    ratios = {ratio["against"]: ratio for ratio in result.get("ratios", [])}
    return [
        {
            "": name,
            **{key: ranged(figure) for key, figure in figures.items()},
            **({"advantage of the first": ranged(ratios[name], "×")} if name in ratios else {}),
        }
        for name, figures in result.get("contenders", {}).items()
    ]


def ranged(figure, unit=""):
    extent = f" ({show(figure['min'])}–{show(figure['max'])})" if figure["min"] != figure["max"] else ""
    return show(figure["median"]) + unit + extent


def table(rows):
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[HEADINGS.get(key, key.replace("_", " ")) for key in keys]]
    cells.append(["--:" if column else "---" for column in range(len(keys))])
    cells += [[show(row.get(key)).replace("|", "\\|") for key in keys] for row in rows]
    return ["| " + " | ".join(row) + " |" for row in cells]


def verdict_line(verdict):
    limits = {"at least": verdict["at_least"], "at most": verdict["at_most"]}
    target = " and ".join(f"{words} {show(limit)}" for words, limit in limits.items() if limit is not None)
    outcome = "Met" if verdict["met"] else "**Missed**"
    return f"- {outcome}: {verdict['what']} is {show(verdict['value']) or 'undefined'}; the target is {target}."
