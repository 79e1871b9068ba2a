"""Pictures of answers. Imported only when one is asked for, since Matplotlib is slow to load."""

import io
import os
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from app.runtime.scratch import scratch_folder
from sampling.diagnostics.histogram import bin_edges
from sampling.errors import Caveat
from sampling.estimation.job import Outcome
from sampling.methods.adaptive_rejection import AdaptiveRejectionOnLine
from sampling.methods.rejection import Rejection
from sampling.methods.sampler import Sampler
from sampling.numerics.arrays import Array
from sampling.targets.target import Column
from sampling.targets.univariate import Univariate

if not os.access(os.environ.get("MPLCONFIGDIR") or os.path.expanduser("~"), os.W_OK):
    os.environ["MPLCONFIGDIR"] = scratch_folder()

import matplotlib
from matplotlib import ticker
from matplotlib.figure import Figure

from sampling.targets.univariate import marginals_of

# A caller's text is never read as TeX, and a fixed salt makes the same request give the same SVG.
matplotlib.rcParams.update(
    {"text.parse_math": False, "svg.hashsalt": "variate", "axes.spines.top": False, "axes.spines.right": False}
)
warnings.filterwarnings("ignore", module=r"(matplotlib|app\.formats\.plots)")  # missing glyphs, cramped layouts
_LOCK = threading.Lock()  # Matplotlib shares its fonts between figures
_DRAWS, _TRUTH, _ENVELOPE = "#7ea6d6", "#1b2a41", "#d1603d"
MOST_PANELS = 6
_MOST_LABELS = 40


def _text(text: str, limit: int = 60) -> str:
    text = "".join(character if character.isprintable() else "?" for character in text)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def render(name: str, title: str, caveats: Sequence[Caveat], draw: Callable[[Figure], None]) -> bytes:
    with _LOCK:
        figure = Figure(figsize=(8, 4.8), dpi=110, layout="constrained")
        codes = ", ".join(dict.fromkeys(caveat.code for caveat in caveats))
        figure.suptitle(title + (f"\nWarning: {codes}" if codes else ""), color=_ENVELOPE if codes else "black")
        draw(figure)
        result = io.BytesIO()
        figure.savefig(
            result, format=name, metadata={"Date": None, "Creator": None} if name == "svg" else {"Software": None}
        )
    return result.getvalue()


def _unit(values: Array) -> float:
    """A power of ten to plot in, since Matplotlib's axes fail near the ends of float64."""
    size = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    return 10.0 ** max(np.floor(np.log10(size)), -300) if size and not 1e-100 < size < 1e100 else 1.0


def _titled(name: str, unit: float) -> str:
    return _text(name, 40) + (f" / {unit:g}" if unit != 1 else "")


def distribution(figure: Figure, sampler: Sampler, histogram: Mapping[str, Any], count: int) -> None:
    """The draws' histogram under the true density, and the envelope if there is one."""
    axes: Any = figure.subplots()
    target, column, shares = sampler.target, sampler.target.columns[0], np.array(histogram["counts"]) / count
    truth = marginals_of(target)[0]
    if column.labels:
        shown = np.sort(np.argsort(-shares, kind="stable")[:_MOST_LABELS])
        axes.bar(range(len(shown)), shares[shown], color=_DRAWS, label="draws")
        if truth:
            axes.plot(np.exp(truth.log_atom(shown + 0.0)), "o", color=_TRUTH, label="target")
        axes.set_xticks(
            range(len(shown)), [_text(column.labels[at], 16) for at in shown], rotation=45 * (len(shown) > 6)
        )
        axes.set_ylabel("probability")
        axes.margins(y=0.2)  # room for the legend
        axes.legend(frameon=False)
        return
    edges = np.array(histogram["edges"])
    unit = _unit(edges)
    by_bin = truth is not None and truth.has_atoms
    heights = shares if by_bin else shares / np.diff(edges / unit)
    axes.stairs(heights, edges / unit, fill=True, color=_DRAWS, label="draws")
    top, x = heights.max(), np.linspace(edges[0] / unit, edges[-1] / unit, 800) * unit
    if truth and by_bin:
        masses = truth.mass_between(
            np.nextafter(edges[:-1], -np.inf), np.append(np.nextafter(edges[1:-1], -np.inf), edges[-1])
        )
        axes.plot((edges[:-1] / 2 + edges[1:] / 2) / unit, masses, "o", color=_TRUTH, markersize=4, label="target")
        top = max(top, masses.max())
    elif truth:
        density = np.exp(truth.log_pdf(x) + np.log(unit))
        axes.plot(x / unit, density, color=_TRUTH, label="target")
        top = max(top, min(np.nanmax(density), 2 * top))
        if isinstance(sampler, Rejection | AdaptiveRejectionOnLine) and isinstance(target, Univariate):
            envelope = np.exp(sampler.log_envelope(x) + np.log(unit))
            axes.plot(x / unit, envelope, "--", color=_ENVELOPE, label="envelope")
            top = max(top, min(np.nanmax(envelope), 20 * top, 2 * np.sort(envelope)[-40]))
    outside = histogram["below"] + histogram["above"]
    label = _titled(column.name, unit) + (f"   ({outside:,} draws lie outside this range)" if outside else "")
    axes.set(xlabel=label, ylabel="probability" if by_bin else "density", ylim=(0, 1.08 * top or 1))
    axes.legend(frameon=False)


def pairs(figure: Figure, columns: Sequence[Column], rows: Array) -> None:
    """Each variable's histogram, and each pair's scatter."""
    size = min(len(columns), MOST_PANELS)
    figure.set_size_inches(3.5 + 1.3 * size, 3.2 + 1.3 * size)
    grid: Any = figure.subplots(size, size, sharex="col")
    units = [_unit(rows[:, at]) for at in range(size)]
    edges = [bin_edges(columns[at], rows[:, at], len(rows)) / units[at] for at in range(size)]
    values = rows[:, :size] / units
    for row, across in np.ndindex(size, size):
        axes = grid[row, across]
        if across > row:
            axes.set_axis_off()
            continue
        if across == row:
            bins = edges[row][:: 1 + len(edges[row]) // 200]
            axes.stairs(np.histogram(values[:, row], bins)[0], bins, fill=True, color=_DRAWS)
            axes.set_yticks([])
        else:
            axes.plot(*values[:3000, [across, row]].T, ".", color=_TRUTH, markersize=2.5, alpha=0.3, rasterized=True)
            axes.set_ylim(edges[row][[0, -1]])
            axes.tick_params(labelleft=not across)
        axes.set_xlim(edges[across][[0, -1]])
        axes.tick_params(labelsize=8)
        for axis, at, is_outer in ((axes.xaxis, across, row == size - 1), (axes.yaxis, row, not across and row)):
            if is_outer:
                axis.set_label_text(_titled(columns[at].name, units[at]))
                if 0 < len(labels := columns[at].labels) <= 20:
                    tilt = 90 * (axis is axes.xaxis and len(labels) > 4)
                    axis.set_ticks(range(len(labels)), [_text(label, 10) for label in labels], rotation=tilt)
    if len(columns) > size:
        figure.supxlabel(f"The first {size} of {len(columns)} variables", fontsize=9)


def _panels(figure: Figure, count: int) -> Any:
    count = min(count, MOST_PANELS)
    figure.set_size_inches(8, 2.6 + 1.9 * count)
    return figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]


def convergence(figure: Figure, names: Sequence[str], outcome: Outcome, confidence: float) -> None:
    """Each estimate, with its interval, as the evaluations grow."""
    counts = [count for count, _ in outcome.history]
    for index, axes in enumerate(_panels(figure, len(names))):
        table = np.array([(entry[index].value, *entry[index].interval) for _, entry in outcome.history])
        value, low, high = table.T / (unit := _unit(table))
        axes.fill_between(
            counts, low, high, color=_DRAWS, alpha=0.5, linewidth=0, label=f"{confidence * 100:g}% interval"
        )
        axes.plot(counts, value, ".-", color=_TRUTH, label="estimate")
        axes.vlines(counts[-1], low[-1], high[-1], color=_TRUTH)
        final = outcome.estimates[index]
        axes.set(xscale="log", ylabel=_titled("", unit))
        axes.set_title(
            f"{_text(names[index])}:  {final.value:.6g} ± {final.standard_error:.2g}", loc="left", fontsize=10
        )
    axes.set_xlabel("evaluations")
    # The labels that a log axis has by default are written in TeX.
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if counts[-1] < 200 * counts[0] else (1,)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.legend(frameon=False, fontsize=9)


def bands(figure: Figure, reply: Mapping[str, Any], observed: Mapping[str, Array]) -> None:
    """Each state's mean and band, with its forecast, and any series that measures it directly."""
    levels, start = np.array(reply["quantile_levels"]), reply["first_step"]
    for axes, name in zip(_panels(figure, len(reply["states"])), reply["states"], strict=False):
        tracks = [(reply["states"][name], _DRAWS, "mean")]
        tracks += [(reply["forecast"][name], _ENVELOPE, "forecast")] if "forecast" in reply else []
        unit, first = _unit(np.concatenate([track["mean"] for track, _, _ in tracks])), start
        for track, colour, label in tracks:
            mean, steps = track["mean"] / unit, first + np.arange(len(track["mean"]))
            shown = slice(None, None, 1 + len(steps) // 4000)
            if len(levels) > 1:
                low, high = track["quantiles"][:, [levels.argmin(), levels.argmax()]].T / unit
                band = f"{levels.min() * 100:g}% to {levels.max() * 100:g}%"
            else:
                low, high, band = mean - 2 * track["sd"] / unit, mean + 2 * track["sd"] / unit, "± 2 sd"
            line, band = (_TRUTH, band) if label == "mean" else (colour, "")
            axes.fill_between(steps[shown], low[shown], high[shown], color=colour, alpha=0.4, linewidth=0, label=band)
            axes.plot(steps[shown], mean[shown], ".-" if len(steps) < 3 else "-", color=line, label=label)
            first += len(steps)
        if name in observed:
            shown = slice(None, None, 1 + len(observed[name]) // 4000)
            steps = start + np.arange(len(observed[name]))
            axes.plot(steps[shown], observed[name][shown] / unit, ".", color="0.4", markersize=4, label="observed")
        axes.set_ylabel(_titled(name, unit))
        axes.legend(frameon=False, fontsize=9)
    axes.set_xlabel("t")
