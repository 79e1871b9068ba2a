"""A law on the integers that differs by row, and that is known only by its probabilities.

They are added up from each row's start, for all rows at once, in blocks that grow until every row has its answer. A row
whose answer lies further off gets a table of its own, which is used and dropped, so memory stays flat.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sampling.deadline import check_deadline
from sampling.numerics.arrays import Array, Values, groups_of
from sampling.numerics.elementary import fast_exp
from sampling.targets.univariate import Univariate

# Past about this many terms, a table is quicker.
MOST_TERMS = 2**13
_FIRST_BLOCK = 16
_VALUES_AT_ONCE = 2**16
# A sum cannot resolve a smaller tail than this in proportion.
_SMALLEST_TAIL = 1e-9


def in_batches(rows: Array, width: int) -> Iterator[Array]:
    """The rows, few enough at a time that `width` values for each make a small array."""
    size = max(_VALUES_AT_ONCE // width, 1)
    for start in range(0, len(rows), size):
        check_deadline()
        yield rows[start : start + size]


class Summed(Univariate):
    """`parameters` has a row for each draw. A subclass gives the three members that are left open here."""

    kind = "integer"
    has_density = keeps_tails = False
    has_atoms = varies = True

    def __init__(self, low: Values, high: Values, parameters: list[Values]) -> None:
        self.parameters = np.column_stack(np.broadcast_arrays(*parameters))
        self.count = len(self.parameters)
        self.low, self.high = np.broadcast_to(low, self.count), np.broadcast_to(high, self.count)

    def log_weights(self, k: Array, rows: Array) -> Array:
        """At the integers in each line of `k`, which lie in the support, for the matching one of `rows`."""
        raise NotImplementedError

    @property
    def sums(self) -> tuple[Array, Array]:
        """For each row: where its mass starts, and the log of its weights' total. NaN leaves the row to a table."""
        raise NotImplementedError

    def alone(self, parameters: Array) -> Univariate:
        """The target for one row."""
        raise NotImplementedError

    def supported_log_weights(self, k: Array, rows: Array) -> Array:
        inside = np.clip(k, self.low[rows, None], self.high[rows, None])
        return np.where(inside == k, self.log_weights(inside, rows), -np.inf)

    def _walk(self, has_passed: Callable[[Array, Array, Array], Array], rows: Array) -> tuple[Array, Array]:
        """The first integer at which `has_passed(k, cdf, rows)` holds, and the cdf there. NaN where none is found."""
        starts, log_totals = self.sums
        found, reached, sums = np.full(self.count, np.nan), np.full(self.count, np.nan), np.zeros(self.count)
        rows, done, width = rows[~np.isnan(starts[rows])], 0, _FIRST_BLOCK
        while len(rows) and done < MOST_TERMS:
            for batch in in_batches(rows, width):
                k = starts[batch, None] + np.arange(done, done + width)
                terms = fast_exp(self.supported_log_weights(k, batch) - log_totals[batch, None])
                cdf = sums[batch, None] + terms.cumsum(axis=1)
                passed = has_passed(k, cdf, batch) & ~np.isnan(cdf)
                lines = np.flatnonzero(passed.any(axis=1))
                places = passed[lines].argmax(axis=1)
                found[batch[lines]], reached[batch[lines]] = k[lines, places], cdf[lines, places]
                sums[batch] = cdf[:, -1]
            rows, done = rows[np.isnan(found[rows])], done + width
            width = done
        return found, reached

    def completed(self, result: Array, ask: Callable[[Univariate, Array], Array]) -> Array:
        """Fill each NaN by `ask(target, rows)`, with one table for each distinct row."""
        left = np.flatnonzero(np.isnan(result))
        if len(left):
            distinct, index = np.unique(self.parameters[left], axis=0, return_inverse=True)
            for number, members in groups_of(index.ravel()):
                check_deadline()
                result[left[members]] = ask(self.alone(distinct[number]), left[members])
        return result

    def log_atom(self, x: Array) -> Array:
        x, rows = np.broadcast_to(x, self.count), np.arange(self.count)
        is_whole = (x == np.floor(x)) & np.isfinite(x)
        logs = self.supported_log_weights(np.where(is_whole, x, 0.0)[:, None], rows)[:, 0]
        logs = np.where(is_whole, logs - self.sums[1], -np.inf)
        return self.completed(logs, lambda target, rows: target.log_atom(x[rows]))

    def cdf(self, x: Array) -> Array:
        x = np.floor(np.broadcast_to(x, self.count))
        starts = self.sums[0]
        near = np.flatnonzero((x >= starts) & (x < starts + MOST_TERMS) & (x < self.high))
        cdf = np.minimum(self._walk(lambda k, _, rows: k >= x[rows, None], near)[1], 1.0)
        cdf = np.where((x < self.low) | (x < starts) | (x == -np.inf), 0.0, np.where(x >= self.high, 1.0, cdf))
        return self.completed(cdf, lambda target, rows: target.cdf(x[rows]))

    def quantile_at(self, p: Array, q: Array) -> Array:
        p, q = np.broadcast_to(p, self.count), np.broadcast_to(q, self.count)
        central = np.flatnonzero(np.minimum(p, q) > _SMALLEST_TAIL)
        found = self._walk(lambda _, cdf, rows: cdf >= p[rows, None], central)[0]
        return self.completed(found, lambda target, rows: target.quantile_at(p[rows], q[rows]))
