"""Turns samples into medians, ratios and verdicts."""

from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import Any

#: The figures of one run.
Sample = dict[str, float]
Contender = Callable[[], Sample]
#: The least advantage that passes: over every rival, or by rival.
Target = float | Mapping[str, float] | None
#: A line of a table, by heading.
Row = Mapping[str, Any]
#: A comparison or a table, as the JSON report has it.
Result = dict[str, Any]

ADVANTAGE = "advantage over"


def spread(values: Sequence[float]) -> dict[str, float]:
    return {"median": median(values), "min": min(values), "max": max(values)}


def verdict(
    what: str, value: float | None, at_least: float | None = None, at_most: float | None = None
) -> dict[str, Any]:
    met = value is not None and (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    return {"what": what, "value": value, "at_least": at_least, "at_most": at_most, "met": met}


def comparison(
    title: str, samples: dict[str, list[Sample]], metric: str, target: Target, lower_is_better: bool
) -> Result:
    """Ratios pair the runs of one round, so that a drift in the machine's speed cancels out."""
    subject, *rivals = samples
    targets = target if isinstance(target, Mapping) else dict.fromkeys(rivals, target)
    ratios: list[dict[str, Any]] = []
    for rival in rivals:
        pairs = [(ours[metric], theirs[metric]) for ours, theirs in zip(samples[subject], samples[rival])]
        quotients = [a / b for a, b in (pair[::-1] if lower_is_better else pair for pair in pairs) if b]
        if len(quotients) == len(pairs):
            ratios.append({"against": rival, "target": targets.get(rival), **spread(quotients)})
    medians = {ratio["against"]: ratio["median"] for ratio in ratios}
    return {
        "title": title,
        "metric": metric,
        "samples": samples,
        "contenders": {
            name: {key: spread([run[key] for run in runs]) for key in runs[0]} for name, runs in samples.items()
        },
        "ratios": ratios,
        "verdicts": [
            verdict(f"{ADVANTAGE} {rival}", medians.get(rival), at_least=least)
            for rival, least in targets.items()
            if least is not None
        ],
    }
