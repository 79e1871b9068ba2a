"""The sum of a random number of independent terms, such as a year's claims.

A row takes one uniform. The count is the quantile at it, so designs and importance sampling reach the count, and the
same uniform keys the stream that the terms come from. The terms of all rows are laid end to end and drawn in blocks
that ignore where rows end, so memory depends on no count. Each row is summed from its first term to its last, so its
total does not depend on where the blocks fall.
"""

from collections.abc import Callable
from operator import methodcaller

import numpy as np

from sampling.deadline import check_deadline
from sampling.errors import InvalidFormula, InvalidRequest, LimitExceeded, Path
from sampling.formula.formula import Formula
from sampling.numerics.arrays import Array, all_within, lazy, show
from sampling.numerics.kernels import kernel
from sampling.targets.combined.conditional import Conditional
from sampling.targets.combined.scoped import Lone, Scoped, bound, names_read
from sampling.targets.combined.simulated import Unweighable, is_simulated
from sampling.targets.combined.whole import is_whole
from sampling.targets.target import Column, Kind, Target, describe_point
from sampling.targets.univariate import Univariate, route_of
from sampling.uniforms.keyed import keyed_rows, keyed_uniforms, keys_of

# A chunk of rows with this many terms in all takes a fraction of a second, so a stream of them keeps flowing.
_TERMS_IN_A_CHUNK = 2**24
# Each outer variable that the terms read is repeated for every term of a block.
_VALUES_READ_IN_A_BLOCK = 2**18
# A guess, for sizing chunks where the count reads other variables.
_UNKNOWN_COUNT = 1000.0
_COUNT_ADVICE = "Use a family on the whole numbers, such as poisson or negative_binomial, or a formula in round(…)."


@kernel("void(float64[::1], int64[::1], float64[::1])")
def _add_runs(terms: Array, lengths: Array, totals: Array) -> None:
    """Add each run of terms to its row's total."""
    place = np.uint64(0)
    for row in range(len(lengths)):
        total = totals[row]
        for _ in range(lengths[row]):
            total += terms[place]
            place += np.uint64(1)
        totals[row] = total


def term_columns(each: Target) -> tuple[Column, ...]:
    """What `term` reads of a draw: its columns, and a lone one as `x` too, whatever its own name."""
    lone = [column._replace(name="x") for column in each.columns if len(each.columns) == 1 and column.name != "x"]
    return (*each.columns, *lone)


class Compound(Unweighable, Scoped):
    """`path` leads to the description. A row may have at most `most_terms` terms."""

    method = "composition"
    keyed = (0,)

    def __init__(
        self, count: Univariate | Conditional, each: Target, term: Formula | None, path: Path, most_terms: int
    ) -> None:
        self._path, self._most_terms = path, most_terms
        self._require_parts(count, each, term)
        self.count = Lone(count) if isinstance(count, Conditional) else count
        self.is_count_keyed = is_simulated(count)
        self.each, self._term, self._term_columns = route_of(each), term, term_columns(each)
        read_by_term = term.root.variables - {column.name for column in self._term_columns} if term else frozenset()
        self._read_by_terms = names_read(each) | read_by_term
        self.reads = names_read(count) | self._read_by_terms
        self.caveats = tuple(dict.fromkeys(count.caveats + each.caveats))
        self.columns = (Column("x", self._kind()),)

    def _require_parts(self, count: Univariate | Conditional, each: Target, term: Formula | None) -> None:
        known = count if isinstance(count, Univariate) and not is_simulated(count) else None
        if count.columns[0].labels or (known and known.has_density):
            raise InvalidRequest(f"`count` must give whole numbers. {_COUNT_ADVICE}", *self._path, "count")
        if known and known.low < 0:
            message = f"`count` must not be negative, but it reaches {show(known.low)}. Truncate it to [0, null]."
            raise InvalidRequest(message, *self._path, "count")
        if not each.dimension:
            message = "A `multivariate_formula` cannot give the terms. Write it as a `joint`."
            raise InvalidRequest(message, *self._path, "each")
        if term is None and (len(each.columns) > 1 or each.columns[0].labels):
            message = "`each` gives labels or several columns. Add a `term`: a formula of them, for the number to sum."
            raise InvalidRequest(message, *self._path, "term")

    def _kind(self) -> Kind:
        integers = {column.name for column in self._term_columns if column.kind == "integer"}
        return "integer" if (is_whole(self._term.root, integers) if self._term else integers) else "real"

    def transform(self, u: Array) -> Array:
        return self._totals(keys_of(u[:, 0]), lambda count: count.transform(u))

    def from_normal(self, z: Array) -> Array:
        return self._totals(np.ascontiguousarray(z[:, 0]), lambda count: count.from_normal(z))

    def _totals(self, keys: Array, draw_counts: Callable[[Target], Array]) -> Array:
        count = bound(self.count, self.outer)
        # A count that keys a stream of its own must not share the terms' key, so it gets their stream's first value.
        drawn = count.transform(keyed_rows(keys, 0, 1)) if self.is_count_keyed else draw_counts(count)
        return self.sums(keys, self.checked(drawn))[:, None]

    def sums(self, keys: Array, counts: Array) -> Array:
        """For each row, the sum of its count of terms from its key's stream."""
        ends, totals = np.cumsum(counts), np.zeros(len(keys))
        begins, width = ends - counts, self.each.dimension
        size = min(self.each.chunk_rows, _VALUES_READ_IN_A_BLOCK // max(len(self._read_by_terms), 1))
        for start in range(0, int(counts.sum()), size):
            check_deadline()
            rows = slice(np.searchsorted(ends, start, side="right"), np.searchsorted(begins, start + size))
            firsts = np.maximum(begins[rows], start)
            lengths = np.minimum(ends[rows], start + size) - firsts
            u = keyed_uniforms(keys[rows], 1 + (firsts - begins[rows]) * width, lengths * width)
            terms = self.terms(methodcaller("transform", u.reshape(-1, width)), rows, lengths)
            _add_runs(terms, lengths, totals[rows])
        return totals

    def checked(self, drawn: Array) -> Array:
        """Draws of the count, as integers."""
        counts = drawn[:, 0]
        if not (valid := (counts >= 0) & (counts == np.floor(counts))).all():
            message = f"`count` must be a whole number from 0 up, but it gave {show(counts[valid.argmin()])}."
            raise InvalidRequest(f"{message} {_COUNT_ADVICE}", *self._path, "count")
        if (most := counts.max(initial=0)) > self._most_terms:
            raise LimitExceeded(
                f"`count` gave {show(most)} terms for one sum, but the limit is {self._most_terms:,} "
                "(VARIATE_MAX_EVALUATIONS). Truncate it, or use a normal with the sum's mean and sd.",
                *self._path,
                "count",
            )
        return counts.astype(np.int64)

    def terms(self, draw: Callable[[Target], Array], rows: slice, lengths: Array) -> Array:
        """A block of terms, of which each of these rows has its length."""
        outer = {name: self.outer[name] for name in self._read_by_terms}
        scope = {name: np.repeat(value[rows], lengths) if np.ndim(value) else value for name, value in outer.items()}
        draws = draw(bound(self.each, scope))
        if self._term is None:
            return np.ascontiguousarray(draws[:, 0])
        for index, column in enumerate(self._term_columns):
            scope[column.name] = np.ascontiguousarray(draws[:, index % draws.shape[1]])
        terms = self._term(scope) + np.zeros(len(draws))
        if not all_within(terms):
            row = np.isfinite(terms).argmin()
            fault = "undefined" if np.isnan(terms[row]) else "infinite"
            message = f"`term` is {fault} at {describe_point(self.each.columns, draws[row])}."
            raise InvalidFormula(f"{message} Guard it with where(…), or truncate `each`.", *self._path, "term")
        return terms

    @property
    def box(self) -> tuple[Array, Array]:
        (low,), (high,) = ([-np.inf], [np.inf]) if self._term else self.each.box
        return np.array([0.0 if low >= 0 else -np.inf]), np.array([0.0 if high <= 0 else np.inf])

    @property
    def u_error(self) -> float:
        return max(self.count.u_error, self.each.u_error)

    @property
    def terms_vary(self) -> bool:
        """Whether the terms read other variables."""
        return bool(self._read_by_terms)

    @lazy
    def typical_count(self) -> float:
        if names_read(self.count) or self.is_count_keyed:
            return _UNKNOWN_COUNT
        return float(np.clip(self.count.transform(np.array([[0.9]]))[0, 0], 1, self._most_terms))

    @property
    def chunk_rows(self) -> int:
        return min(super().chunk_rows, max(int(_TERMS_IN_A_CHUNK / self.typical_count / self.each.dimension), 1))
