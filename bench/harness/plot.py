"""Draws each ratio as a bar from parity, on a logarithmic scale, with its range and its target."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from xml.sax.saxutils import escape

from harness.results import Result

LEFT, PLOT_WIDTH, RIGHT, TOP, ROW = 400, 400, 70, 56, 38
MET, MISSED, UNJUDGED, INK, FAINT, GRID = "#2f7ab8", "#c8553d", "#aaa", "#222", "#666", "#ddd"
SMALLEST = 1 / 64
LEGEND = "Bar: median. Line: range over the rounds. Diamond: target. Blue: met. Red: missed. Grey: no target."


def ratios(results: Sequence[Result]) -> str:
    bars = [(result["title"], ratio) for result in results for ratio in result.get("ratios", [])]
    ends = [max(SMALLEST, ratio[key] or 1) for _, ratio in bars for key in ("min", "max", "target")]
    low, high = math.floor(math.log2(min(*ends, 0.5))), math.ceil(math.log2(max(*ends, 2)))
    width, bottom = LEFT + PLOT_WIDTH + RIGHT, TOP + ROW * len(bars)

    def x_of(ratio: float) -> float:
        return round(LEFT + PLOT_WIDTH * (math.log2(max(SMALLEST, ratio)) - low) / (high - low), 1)

    shapes = [
        f'<rect width="{width}" height="{bottom + 30}" fill="#fff"/>',
        text(12, 22, "Advantage over each rival", size=15),
        text(12, 40, LEGEND, fill=FAINT),
    ]
    for power in range(low, high + 1):
        x = x_of(2**power)
        shapes.append(line(x, TOP, x, bottom, INK if power == 0 else GRID))
        shapes.append(text(x, bottom + 18, f"{2**power:.3g}×", anchor="middle", fill=FAINT))
    for row, (title, ratio) in enumerate(bars):
        shapes += bar(title, ratio, TOP + ROW * row + ROW // 2, x_of)
    size = f'width="{width}" height="{bottom + 30}" viewBox="0 0 {width} {bottom + 30}"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif">'
    return "\n".join([start, *shapes, "</svg>\n"])


def bar(title: str, ratio: Mapping[str, Any], y: int, x_of: Callable[[float], float]) -> Iterator[str]:
    start, end = sorted((x_of(1), x_of(ratio["median"])))
    colour = UNJUDGED if not ratio["target"] else MET if ratio["median"] >= ratio["target"] else MISSED
    yield text(LEFT - 12, y - 2, title, anchor="end")
    yield text(LEFT - 12, y + 12, f"against {ratio['against']}", anchor="end", fill=FAINT, size=11)
    yield f'<rect x="{start}" y="{y - 9}" width="{max(1, end - start):.1f}" height="18" fill="{colour}"/>'
    yield line(x_of(ratio["min"]), y, x_of(ratio["max"]), y, INK)
    if ratio["target"]:
        yield f'<path d="M{x_of(ratio["target"])} {y - 6}l5 6l-5 6l-5 -6z" fill="#fff" stroke="{INK}"/>'
    yield text(LEFT + PLOT_WIDTH + RIGHT - 12, y + 4, f"{ratio['median']:.2f}×", anchor="end")


def text(x: float, y: float, words: str, anchor: str = "start", fill: str = INK, size: int = 12) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{fill}" font-size="{size}">{escape(words)}</text>'


def line(x1: float, y1: float, x2: float, y2: float, stroke: str) -> str:
    return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke="{stroke}"/>'
