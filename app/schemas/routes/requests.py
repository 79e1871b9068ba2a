"""What the requests of several routes share."""

import hashlib
import random
from typing import Annotated

from pydantic import Field

from app.schemas.base import BigWhole, Name, Number, Parameter, Schema

Probability = Annotated[Number, Field(ge=0, le=1)]


class Request(Schema):
    parameters: dict[Name, Parameter] | None = None
    """Named numbers that every formula in the request may read. Each may be a formula of the ones before it."""

    def parameters_key(self) -> bytes:
        """What a cache's key needs besides a target's description, whose formulas may read the parameters."""
        return hashlib.sha256(repr(self.parameters).encode()).digest() if self.parameters else b""


class Seeded(Request):
    seed: BigWhole | None = None
    """Replays a run: a whole number below 2^64, or a string of its digits. If left out, one is picked and returned."""

    def chosen_seed(self) -> int | str:
        """A seed that we pick is below 2^53, so that JavaScript can send it back."""
        return random.getrandbits(53) if self.seed is None else self.seed
