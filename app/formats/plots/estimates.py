"""An estimate's convergence, and the tornado of what drives it. Both read the figures of the JSON reply."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.formats.plots.canvas import BLUE, GREY, NAVY, Axes, percent, side_legend, text, with_interval
from app.formats.plots.scales import Scale

Members = Mapping[str, Any]
_MOST_BARS = 15
# The first intervals may be so wide that they would flatten the rest. The axis spans at most this many of the last.
_WIDTHS_SHOWN = 30


def stated(estimate: Members, confidence: float) -> str:
    """For a heading: the figure, with the same interval as its band."""
    value, interval = with_interval(estimate["value"], estimate["interval"])
    return f"{value}  ({percent(confidence)} interval {interval})"


def draw_convergence(axes: Axes, counts: Sequence[int], figures: Sequence[Sequence[float]], confidence: float) -> None:
    """`figures` holds the value and the ends of its interval after each of the counts of evaluations."""
    table = np.array(figures, float)
    last, last_low, last_high = table[-1]
    reach = _WIDTHS_SHOWN * (last_high - last_low) / 2
    scale = Scale.around(np.clip(table, last - reach, last + reach) if reach > 0 else table)
    value, low, high = np.clip(table, 2 * scale.low - scale.high, 2 * scale.high - scale.low).T / scale.unit
    axes.plot(counts, value, ".-", color=NAVY, markersize=4, label="estimate")
    axes.fill_between(counts, low, high, color=BLUE, alpha=0.6, linewidth=0, label=f"{percent(confidence)} interval")
    axes.vlines(counts[-1], low[-1], high[-1], color=NAVY)
    scale.apply(axes.yaxis, ticks=6)
    Scale.around(np.array(counts, float), is_log=True).apply(axes.xaxis, "evaluations")
    axes.grid(axis="y")
    side_legend(axes)


def tornado_height(indices: Sequence[Members]) -> float:
    """In inches."""
    return 1.5 + 0.36 * min(len(indices), _MOST_BARS)


def draw_tornado(axes: Axes, indices: Sequence[Members], confidence: float) -> None:
    """Sobol indices, with the largest total on top."""
    ranked = sorted(indices, key=lambda entry: -np.nan_to_num(np.float64(entry["total"]["value"])))[:_MOST_BARS]
    places, ends = np.arange(len(ranked)), np.zeros(len(ranked))
    for field, name, colour, shift in (("total", "total", BLUE, -0.2), ("first_order", "first order", NAVY, 0.2)):
        value, low, high = np.array([[entry[field]["value"], *entry[field]["interval"]] for entry in ranked], float).T
        meaning = "with the others" if field == "total" else "on its own"
        axes.barh(places + shift, 100 * value, 0.4, color=colour, label=f"{name}\n({meaning})")
        label = f"{percent(confidence)} interval" if field == "first_order" else None
        axes.hlines(places + shift, 100 * low, 100 * high, color="#e08a3c", linewidth=1.5, label=label)
        reach = 100 * np.clip(np.nan_to_num(np.fmax(value, high)), 0, 1.2)
        for place, share, end in zip(places + shift, value, reach, strict=True):
            words = f"{max(share, 0):.1%}" if np.isfinite(share) else "undefined"
            axes.annotate(words, (end, place), (4, 0), textcoords="offset points", va="center", size=8, color=GREY)
        ends = np.maximum(ends, reach)
    axes.set_yticks(places, [text(", ".join(entry["variables"]), 26) for entry in ranked])
    axes.set_ylim(len(ranked) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    remark = f"; the {len(ranked)} largest of {len(indices)}" if len(ranked) < len(indices) else ""
    Scale(0.0, 1.12 * ends.max() or 100.0).apply(axes.xaxis, f"share of the variance, % (Sobol index{remark})")
    axes.grid(axis="x")
    side_legend(axes)
