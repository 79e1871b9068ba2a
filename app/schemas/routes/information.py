"""The replies of the routes that compute nothing."""

from typing import Any

from app.schemas.routes.replies import Reply


class FamilyParameter(Reply):
    name: str
    description: str
    required: bool
    default: Any = None


class FamilyEntry(Reply):
    type: str
    description: str
    parameters: list[FamilyParameter]
    example: dict[str, Any]
    """A target that can be sent as it is."""


class FamiliesReply(Reply):
    families: list[FamilyEntry]
    scipy: list[str]
    """The names that the `scipy` type knows."""


class Health(Reply):
    status: str
    version: str
