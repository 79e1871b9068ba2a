"""What a reply can say about draws. Each summary takes them a chunk at a time."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from sampling.diagnostics.moments import Moments
from sampling.numerics.arrays import Array
from sampling.targets.target import Column

DEFAULT_LEVELS = (0.01, 0.05, 0.1, 0.2, 0.25, 0.5, 0.75, 0.8, 0.9, 0.95, 0.99)
# Columns that share their labels, as a shuffle's do, have a count for each pair: the square of what the caller sent.
_MOST_SHARED_COUNTS = 100_000


class Summariser(Protocol):
    def add(self, rows: Array) -> None: ...

    def result(self) -> Any: ...


def one_or_each(values: list[Any]) -> Any:
    """A lone variable's figure stands bare, and several make a list."""
    return values[0] if len(values) == 1 else values


def _typed(column: Column, value: float) -> float | None:
    if column.labels:
        return None
    return int(value) if column.kind == "integer" else value


def are_labels_countable(columns: Sequence[Column]) -> bool:
    """Whether a count for each label of each column is small enough to return."""
    cells = sum(len(column.labels) for column in columns)
    sent = sum({id(column.labels): len(column.labels) for column in columns}.values())
    return cells <= max(sent, _MOST_SHARED_COUNTS)


class Summary:
    """Means, spreads and extremes; correlations, whose cost is the square of the width, if `correlates`."""

    def __init__(self, columns: Sequence[Column], correlates: bool = True) -> None:
        self._columns = columns
        self._correlates = correlates and len(columns) > 1
        self._moments = Moments(len(columns), correlates)
        self._labelled = [at for at, column in enumerate(columns) if column.labels]
        counted = self._labelled if self._labelled and are_labels_countable(columns) else []
        self._counts = {at: np.zeros(len(columns[at].labels), int) for at in counted}

    def add(self, rows: Array) -> None:
        self._moments.add(rows.T)
        for at, counts in self._counts.items():
            counts += np.bincount(rows[:, at].astype(np.intp), minlength=len(counts))

    def result(self) -> dict[str, Any]:
        columns = self._columns
        means, sds, lows, highs = self._moments.figures()
        for at in self._labelled:
            means[at] = sds[at] = None
        result = {
            "mean": one_or_each(means),
            "sd": one_or_each(sds),
            "min": one_or_each(list(map(_typed, columns, lows))),
            "max": one_or_each(list(map(_typed, columns, highs))),
        }
        if self._correlates:
            correlation = self._moments.correlation
            correlation[self._labelled] = correlation[:, self._labelled] = np.nan
            result["correlation"] = correlation.tolist()
        if self._counts:
            result["counts"] = {columns[at].name: self._by_label(at) for at in self._counts}
        return result

    def _by_label(self, at: int) -> dict[str, int]:
        return dict(zip(self._columns[at].labels, self._counts[at].tolist(), strict=True))


class Quantiles:
    """For each level p, the least draw with at least p of the draws at or below it. It must hold every draw."""

    def __init__(self, columns: Sequence[Column], levels: Sequence[float] = DEFAULT_LEVELS) -> None:
        self._columns, self._levels = columns, levels
        self._chunks: list[Array] = []

    def add(self, rows: Array) -> None:
        self._chunks.append(rows)

    def result(self) -> dict[str, Any]:
        draws = np.concatenate(self._chunks)
        table = np.quantile(draws, self._levels, axis=0, method="inverted_cdf", overwrite_input=True)
        values = [one_or_each(list(map(_typed, self._columns, row))) for row in table.tolist()]
        return {"p": self._levels, "values": values}
