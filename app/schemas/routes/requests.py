"""What the requests of several routes share."""

import random
from typing import Annotated

from pydantic import Field

from app.schemas.base import BigWhole, Number, Schema

Probability = Annotated[Number, Field(ge=0, le=1)]


class Seeded(Schema):
    seed: BigWhole | None = None
    """Replays a run: a whole number below 2^64, or a string of its digits. If left out, one is picked and returned."""

    def chosen_seed(self) -> int | str:
        """A seed that we pick is below 2^53, so that JavaScript can send it back."""
        return random.getrandbits(53) if self.seed is None else self.seed
