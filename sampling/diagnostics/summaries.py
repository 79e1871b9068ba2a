"""What a reply can say about draws. Each summary takes them a chunk at a time."""

from typing import Any

import numpy as np
from scipy import special

from sampling.diagnostics.moments import Moments
from sampling.errors import UnsupportedMethod
from sampling.numerics.arrays import Array
from sampling.numerics.floats import following, previous
from sampling.targets.target import Column, Target
from sampling.targets.univariate import Univariate, marginals_of

_LEVELS = (0.01, 0.05, 0.1, 0.2, 0.25, 0.5, 0.75, 0.8, 0.9, 0.95, 0.99)


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def _typed(column: Column, value: float) -> float | None:
    return None if column.labels else int(value) if column.kind == "integer" else value


class Summary:
    def __init__(self, target: Target, count: int) -> None:
        self._columns = target.columns
        self._moments = Moments(len(self._columns))
        self._counts = {
            at: np.zeros(len(column.labels), int) for at, column in enumerate(self._columns) if column.labels
        }

    def add(self, rows: Array) -> None:
        self._moments.add(rows.T)
        for at, counts in self._counts.items():
            counts += np.bincount(rows[:, at].astype(np.intp), minlength=len(counts))

    def result(self) -> dict[str, Any]:
        moments, columns = self._moments, self._columns
        figures = [
            (None,) * 4 if column.labels else (mean, sd, _typed(column, least), _typed(column, greatest))
            for column, (mean, sd, least, greatest) in zip(columns, moments.figures(), strict=True)
        ]
        by_name = figures[0] if len(columns) == 1 else zip(*figures, strict=True)
        result: dict[str, Any] = dict(zip(("mean", "sd", "min", "max"), by_name, strict=True))
        if len(columns) > 1:
            correlation, labelled = moments.correlation, list(self._counts)
            correlation[labelled] = correlation[:, labelled] = np.nan
            result["correlation"] = correlation.tolist()
        if self._counts:
            result["counts"] = {
                columns[at].name: dict(zip(columns[at].labels, counts.tolist(), strict=True))
                for at, counts in self._counts.items()
            }
        return result


class Quantiles:
    """The only summary that must hold every draw."""

    def __init__(self, target: Target, count: int) -> None:
        self._columns = target.columns
        self._chunks: list[Array] = []

    def add(self, rows: Array) -> None:
        self._chunks.append(rows)

    def result(self) -> dict[str, Any]:
        table = np.quantile(np.concatenate(self._chunks), _LEVELS, axis=0, method="inverted_cdf")
        return {"p": _LEVELS, "values": [_one_or_each(list(map(_typed, self._columns, row))) for row in table.tolist()]}


def bin_edges(column: Column, values: Array, count: int) -> Array:
    """Equal bins across the values, less any far outliers, which would squeeze the rest into one bin."""
    if column.labels:
        return np.arange(len(column.labels) + 1) - 0.5
    least, low, high, greatest = np.quantile(values, [0, 0.05, 0.95, 1], method="inverted_cdf")
    if high > low:
        least, greatest = max(least, low - 2.5 * (high - low)), min(greatest, high + 2.5 * (high - low))
    bins = int(np.clip(2 * count ** (1 / 3), 5, 100))
    if column.kind == "integer":
        step = np.ceil((greatest - least + 1) / max(bins, 60))
        return np.unique(least - 0.5 + step * np.arange(np.ceil((greatest - least + 1) / step) + 1))
    if least == greatest:
        return np.array([min(least - 0.5, previous(least)), max(least + 0.5, following(least))])
    steps = np.linspace(0, 1, bins + 1)
    return np.unique(np.clip(least * (1 - steps) + greatest * steps, least, greatest))


class Histogram:
    """The first chunk sets the bins. Draws outside them are counted as `below` and `above`."""

    def __init__(self, target: Target, count: int) -> None:
        self._columns, self._count = target.columns, count
        self._edges: list[Array] = []
        self._counts: list[Array] = []

    def add(self, rows: Array) -> None:
        if not self._edges:
            self._edges = [bin_edges(column, rows[:, at], self._count) for at, column in enumerate(self._columns)]
            self._counts = [np.zeros(len(edges) + 1, int) for edges in self._edges]
        for values, edges, counts in zip(rows.T, self._edges, self._counts, strict=True):
            bins = np.searchsorted(edges, values, side="right") - (values == edges[-1])
            counts += np.bincount(bins, minlength=len(counts))

    def result(self) -> Any:
        return _one_or_each(
            [
                {
                    "labels" if column.labels else "edges": column.labels or edges.tolist(),
                    "counts": counts[1:-1].tolist(),
                    "below": int(counts[0]),
                    "above": int(counts[-1]),
                }
                for column, edges, counts in zip(self._columns, self._edges, self._counts, strict=True)
            ]
        )


class Fit:
    """Pearson's chi-squared test of each column against its own cdf, in bins of about equal probability.

    Unlike Kolmogorov-Smirnov it is valid with atoms, and needs no more memory for more draws.
    """

    def __init__(self, target: Target, count: int) -> None:
        self._count = count
        self._bins = [self._binned(marginal, count) if marginal else None for marginal in marginals_of(target)]
        if not any(self._bins):
            message = "No column of this target has a known cdf to test against. Leave `fit` out of `include`."
            raise UnsupportedMethod(message, "include")

    @staticmethod
    def _binned(marginal: Univariate, count: int) -> tuple[Array, Array, Array]:
        bins = int(np.clip(2 * count**0.4, 1, min(max(count // 10, 1), 1000)))
        cuts = marginal.invert(np.arange(1, bins) / bins)
        cuts = np.unique(np.concatenate([cuts, previous(cuts)]) if marginal.has_atoms else cuts)
        kept, reached = [], [0.0]
        for cut, p in zip(cuts, marginal.coarse_cdf(cuts), strict=True):
            if min(p - reached[-1], 1 - p) * count >= 5:  # a bin must expect a few draws
                kept.append(cut)
                reached.append(p)
        return np.array(kept), np.diff([*reached, 1.0]), np.zeros(len(reached), int)

    def add(self, rows: Array) -> None:
        for values, bins in zip(rows.T, self._bins, strict=True):
            if bins:
                bins[2][:] += np.bincount(np.searchsorted(bins[0], values), minlength=len(bins[2]))

    def _test(self, shares: Array, counts: Array) -> dict[str, Any]:
        statistic, df = float(((counts - shares * self._count) ** 2 / (shares * self._count)).sum()), len(counts) - 1
        p_value = float(special.chdtrc(df, statistic)) if df else None
        return {"test": "chi_squared", "statistic": statistic, "df": df, "p_value": p_value}

    def result(self) -> Any:
        return _one_or_each([bins and self._test(*bins[1:]) for bins in self._bins])


SUMMARIES: dict[str, type[Summary | Quantiles | Histogram | Fit]] = {
    "summary": Summary,
    "quantiles": Quantiles,
    "histogram": Histogram,
    "fit": Fit,
}
