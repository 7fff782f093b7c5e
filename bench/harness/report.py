"""Writes a benchmark's results as Markdown, JSON and a plot."""

import json
import os
import platform
import re
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from harness import plot
from harness.lab import Lab
from harness.processes import Failure, run
from harness.results import ADVANTAGE, Result, Row
from harness.units import show, show_size

Document = dict[str, Any]

VERSION = 2
HEADINGS = {
    "iops": "IOPS",
    "mib_s": "MiB/s",
    "p90_us": "p90, µs",
    "p99_us": "p99, µs",
    "longest_ms": "longest, ms",
    "client_cpu": "fio's CPU, % of a core",
}


def earlier(lab: Lab) -> Document | None:
    """The report to merge with. Call it before measuring, so that a refusal wastes no time."""
    path = lab.args.output / f"{lab.args.benchmark}.json"
    if not path.exists():
        return None
    try:
        document = json.loads(path.read_text())
    except ValueError:
        document = None
    if not isinstance(document, dict) or document.get("version") != VERSION:
        raise Failure(f"{path} is no report of this version; leave out --merge to replace it")
    if document["machine"] != machine(lab.directory):
        raise Failure(f"{path} is from another machine or other tools; leave out --merge to replace it")
    return document


def merged(old: Document, new: Document, order: Sequence[str]) -> Document:
    """A part that ran again replaces all that was known of it."""
    ranks = {part: rank for rank, part in enumerate(order)}

    def entries(kind: str) -> list[Result]:
        kept = [entry for entry in old[kind] if entry["part"] not in new["commands"]]
        return sorted(kept + new[kind], key=lambda entry: ranks.get(entry["part"], len(ranks)))

    commands = {**old["commands"], **new["commands"]}
    return {**new, "commands": commands, "results": entries("results"), "failures": entries("failures")}


def write(lab: Lab) -> str:
    """Returns the Markdown."""
    command = shlex.join(["bench/run", *portable(sys.argv[1:])])
    document: Document = {
        "version": VERSION,
        "commands": {entry["part"]: command for entry in [*lab.results, *lab.failures]},
        "machine": machine(lab.directory),
        "results": lab.results,
        "failures": lab.failures,
    }
    if lab.earlier:
        document = merged(lab.earlier, document, lab.args.order)
    stem: Path = lab.args.output / lab.args.benchmark
    has_plot = any(result.get("ratios") for result in document["results"])
    text = markdown(document, f"{stem.name}.svg" if has_plot else None)
    stem.with_suffix(".json").write_text(json.dumps(document, indent=1) + "\n")
    stem.with_suffix(".md").write_text(text, encoding="utf-8")
    stem.with_suffix(".svg").unlink(missing_ok=True)
    if has_plot:
        stem.with_suffix(".svg").write_text(plot.ratios(document["results"]), encoding="utf-8")
    return text


def portable(words: Sequence[str]) -> list[str]:
    """Cuts paths to their last name, since a report is read on other machines."""
    return [re.sub(r"^(--[\w-]+=)?.*/(?=.)", r"\1", word) for word in words]


def machine(directory: Path) -> dict[str, str]:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return {
        "processor": f"{len(os.sched_getaffinity(0))} CPUs, {model[1] if model else platform.machine()}",
        "memory": show_size(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")),
        "kernel": f"Linux {platform.release()}",
        "file_system": first_line("findmnt", "--noheadings", "--output=FSTYPE", "--target", directory),
        **{tool: first_line(tool, "--version") for tool in ("fio", "nbdkit", "qemu-nbd")},
    }


def first_line(*command: object) -> str:
    try:
        return run(*command).partition("\n")[0].partition(" (")[0]
    except Failure:
        return ""


def markdown(document: Mapping[str, Any], plot_name: str | None) -> str:
    lines = ["```", *dict.fromkeys(document["commands"].values()), "```", ""]
    lines.append("; ".join(filter(None, document["machine"].values())) + ".")
    if any("contenders" in result for result in document["results"]):
        lines.append("Cells give the median (and range) over the rounds.")
    if len(document["results"]) > 1:
        lines += summary(document["results"])
    if plot_name:
        lines += ["", f"![Flashfleet's advantage over each rival]({plot_name})"]
    for result in document["results"]:
        lines += ["", f"### {result['title']}", "", *table(result.get("rows") or comparison_rows(result))]
        if result.get("notes"):
            lines += ["", result["notes"]]
        if result["verdicts"]:
            lines += ["", *map(verdict_line, result["verdicts"])]
    for failure in document["failures"]:
        lines += ["", f"### {failure['part']}", "", f"Not measured: {failure['error']}"]
    return "\n".join(lines) + "\n"


def summary(results: Sequence[Result]) -> Iterator[str]:
    """Every ratio in one table, and every other target in a second."""
    ratios = [ratio_row(result, ratio) for result in results for ratio in result.get("ratios", [])]
    others: list[Row] = [
        {
            "work": result["title"],
            "figure": verdict["what"],
            "value": marked(show(verdict["value"]), verdict["met"]),
            "target": target_of(verdict),
        }
        for result in results
        for verdict in result["verdicts"]
        if not verdict["what"].startswith(ADVANTAGE)
    ]
    yield "**Bold** marks a missed target."
    for rows in filter(None, (ratios, others)):
        yield from ["", *table(rows)]


def ratio_row(result: Result, ratio: Mapping[str, Any]) -> Row:
    metric = result["metric"]
    first = next(iter(result["contenders"].values()))
    return {
        "work": result["title"],
        "Flashfleet": f"{show(first[metric]['median'])} {heading(metric)}",
        "against": ratio["against"],
        "ratio": marked(ranged(ratio), ratio["median"] >= (ratio["target"] or 0)),
        "target": ratio["target"],
        "client_cpu": first.get("client_cpu", {}).get("median"),
    }


def marked(text: str, is_met: bool) -> str:
    return text if is_met else f"**{text}**"


def heading(key: str) -> str:
    return HEADINGS.get(key, key.replace("_", " "))


def comparison_rows(result: Result) -> list[Row]:
    ratios = {ratio["against"]: ratio for ratio in result.get("ratios", [])}
    return [
        {
            "": name,
            **{key: ranged(figure) for key, figure in figures.items()},
            **({"advantage of the first": ranged(ratios[name], "×")} if name in ratios else {}),
        }
        for name, figures in result.get("contenders", {}).items()
    ]


def ranged(figure: Mapping[str, float], unit: str = "") -> str:
    extent = f" ({show(figure['min'])}–{show(figure['max'])})" if figure["min"] != figure["max"] else ""
    return show(figure["median"]) + unit + extent


def table(rows: Sequence[Row]) -> list[str]:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[heading(key) for key in keys]]
    cells.append(["--:" if all(is_figure(row.get(key)) for row in rows) else "---" for key in keys])
    cells += [[show(row.get(key)).replace("|", "\\|") for key in keys] for row in rows]
    return ["| " + " | ".join(row) + " |" for row in cells]


def is_figure(cell: object) -> bool:
    return not isinstance(cell, str) or bool(re.match(r"\**\d[\d,.]*($|[*×]| \(| IOPS| [MGT]iB)", cell))


def target_of(verdict: Row) -> str:
    limits = {"at least": verdict["at_least"], "at most": verdict["at_most"]}
    return " and ".join(f"{words} {show(limit)}" for words, limit in limits.items() if limit is not None)


def verdict_line(verdict: Row) -> str:
    outcome = "Met" if verdict["met"] else "**Missed**"
    finding = f"{verdict['what']} is {show(verdict['value']) or 'undefined'}"
    return (
        f"- {outcome}: {finding}; the target is {target_of(verdict)}."
        if target_of(verdict)
        else f"- No target: {finding}."
    )
