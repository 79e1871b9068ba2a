"""Some of a sample's columns, in the caller's order."""

from collections.abc import Iterator, Sequence

import numpy as np

from sampling.errors import InvalidRequest, quoted
from sampling.methods.sampler import Plan, Report, Sampler
from sampling.numerics.arrays import Array, lazy
from sampling.suggestions import nearest
from sampling.targets.target import Target
from sampling.targets.univariate import Univariate, WithMarginals, marginals_of

# A refusal lists this many of the names, and looks for a likely slip among this many.
_NAMES_SHOWN, _NAMES_SEARCHED = 12, 1000


class _Projection(WithMarginals):
    def __init__(self, whole: Target, places: Sequence[int]) -> None:
        self._whole, self._places = whole, places
        self.columns = tuple(whole.columns[place] for place in places)

    @lazy
    def marginals(self) -> list[Univariate | None]:  # type: ignore[override]
        known = marginals_of(self._whole)
        return [known[place] for place in self._places]


def _places_of(chosen: Sequence[str], names: Sequence[str]) -> list[int]:
    unused = {name: place for place, name in enumerate(names)}
    places = []
    for index, name in enumerate(chosen):
        if name in unused:
            places.append(unused.pop(name))
        elif name in names:
            raise InvalidRequest(f"{quoted(name)} is listed twice. List each column once.", "columns", index)
        else:
            listed = ", ".join(names[:_NAMES_SHOWN]) + (f", … {names[-1]}" if len(names) > _NAMES_SHOWN else "")
            advice = nearest(name, names[:_NAMES_SEARCHED])
            raise InvalidRequest(f"There is no column {quoted(name)}.{advice} There are: {listed}.", "columns", index)
    return places


class ChosenColumns(Sampler):
    """Every variable is still drawn, so the choice never changes a value."""

    def __init__(self, whole: Sampler, names: Sequence[str]) -> None:
        self._whole, self._places = whole, _places_of(names, whole.target.names)
        super().__init__(_Projection(whole.target, self._places))
        self.name, self.is_exact, self.has_pages = whole.name, whole.is_exact, whole.has_pages

    def chunks(self, plan: Plan, report: Report) -> Iterator[Array]:
        places = np.array(self._places)
        for rows in self._whole.chunks(plan, report):
            yield rows.take(places, axis=1)
