"""What one row of a target takes, as far as its description tells. Limits and forecasts of cost rest on this."""

from collections.abc import Iterable
from typing import NamedTuple

from app.schemas.base import TargetSchema


class Size(NamedTuple):
    columns: int = 1
    evaluations: int = 1  # how many it counts as, toward `max_evaluations`: for a process, its steps
    draws: float = 1  # roughly how many single values are drawn to make it
    is_steady: bool = True  # false if some rows may take far more, as those of a compound may
    observations: int | None = None  # for a posterior, how many values it is conditioned on


class Sized(TargetSchema):
    """A target whose row is more than one plain draw."""

    def row_size(self) -> Size:
        raise NotImplementedError


def size_of(schema: TargetSchema) -> Size:
    """It builds nothing, so it may be asked on the event loop."""
    return schema.row_size() if isinstance(schema, Sized) else Size()


def size_of_all(schemas: Iterable[TargetSchema]) -> Size:
    """The size of a row that holds a draw from each."""
    return together(*map(size_of, schemas))


def together(*sizes: Size) -> Size:
    return Size(
        sum(size.columns for size in sizes),
        1 + sum(size.evaluations - 1 for size in sizes),
        sum(size.draws for size in sizes),
        all(size.is_steady for size in sizes),
    )
