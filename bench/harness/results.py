"""Turns samples into medians, ratios and verdicts."""

from statistics import median


def spread(values):
    return {"median": median(values), "min": min(values), "max": max(values)}


def verdict(what, value, at_least=None, at_most=None):
    met = value is not None and (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    return {"what": what, "value": value, "at_least": at_least, "at_most": at_most, "met": met}


def comparison(title, samples, metric, target, lower_is_better):
    """Ratios pair the runs of one round, so that a drift in the machine's speed cancels out."""
    subject, *rivals = samples
    targets = target if isinstance(target, dict) else dict.fromkeys(rivals, target)
    ratios = []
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
            verdict(f"advantage over {rival}", medians.get(rival), at_least=least)
            for rival, least in targets.items()
            if least is not None
        ],
    }
