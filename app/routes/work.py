"""What a compute route is made of."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel

from app import __version__
from app.formats.streams import Batches
from app.runtime.cache import Cache, Entry, key_of
from app.runtime.pool import Cost
from app.schemas.base import Context, TargetSchema
from app.schemas.targets.combined import fixed
from app.settings import Settings
from sampling.errors import Caveat
from sampling.targets.target import Target

Body = TypeVar("Body", bound=BaseModel)


@dataclass
class Answer:
    parts: list[bytes]
    seed: int | str | None = None
    caveats: Sequence[Caveat] = ()
    rest: Batches | None = None  # what is still to be made and sent


class Work(Generic[Body]):
    """One request to one route. The constructor runs on the event loop, so it only checks limits."""

    path: ClassVar[str]
    name: ClassVar[str]
    summary: ClassVar[str]
    request_schema: ClassVar[type[BaseModel]]
    reply_schema: ClassVar[type[BaseModel]]
    formats: ClassVar[tuple[str, ...]] = ("json",)
    # The field that an error belongs to when it names none.
    subject: ClassVar[str] = "target"

    cost = Cost()
    # Whether it is known to take less time than the hop to a thread.
    is_instant = False

    def __init__(self, request: Body, format: str, settings: Settings, cache: Cache) -> None:
        self.request, self.format, self.settings, self.cache = request, format, settings, cache
        self.context = Context(settings)

    def run(self) -> Answer:
        raise NotImplementedError

    @contextmanager
    def prepared(self, schema: TargetSchema) -> Iterator[Target]:
        key = key_of(schema)
        entry = self.cache.get(key) or Entry(fixed(schema, self.context, "target"))
        try:
            yield entry.value
        finally:
            self.cache.put(key, entry)


def width_of(schema: Any) -> int:
    """A target's number of columns, read from its description alone."""
    if schema.type == "mixture":
        return width_of(schema.components[0].target)
    if not schema.is_multivariate:
        return 1
    return next(len(vars(schema)[field]) for field in ("variables", "mean", "loc", "alpha") if field in vars(schema))


def common_members(caveats: Sequence[Caveat]) -> dict[str, Any]:
    return {"version": __version__, "warnings": [caveat._asdict() for caveat in dict.fromkeys(caveats)]}
