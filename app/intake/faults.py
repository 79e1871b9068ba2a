"""Word what Pydantic finds wrong with a request. The input is never echoed whole, since it may be huge."""

from collections.abc import Mapping
from typing import Any

from app.intake.synonyms import advice_on_field, advice_on_type
from app.problems import Problem
from sampling.errors import quoted
from sampling.suggestions import nearest


def _located(location: tuple[str | int, ...], document: Any) -> tuple[list[str | int], Any]:
    """The path in the document, and what is there. Pydantic's own path also names each branch of a union."""
    path: list[str | int] = []
    node, may_be_tag = document, False
    for part in location:
        if may_be_tag and part == _type_of(node):
            may_be_tag = False
            continue
        if isinstance(node, dict) and part != "[key]":
            node = node.get(part)
        elif isinstance(node, list) and isinstance(part, int):
            node = node[part]
        elif node is not None and not isinstance(node, str):  # the branch of a union that has no tag
            continue
        path.append(part)
        may_be_tag = True
    return path, node


def _type_of(node: Any) -> str:
    tag = node.get("type") if isinstance(node, dict) else node
    return tag.strip().lower() if isinstance(tag, str) else ""


def problem_of(error: Mapping[str, Any], document: Any) -> Problem:
    path, node = _located(error["loc"], document)
    kind, context = error["type"], error.get("ctx", {})
    name = next((f"`{part[:60]}`" for part in reversed(path) if isinstance(part, str)), "The body")
    if kind == "limit_exceeded":
        return Problem(kind, context["detail"], [*path, context["field"]])
    if kind == "unknown_field":
        known = context["known"].split(", ")
        field = next(key for key in node if key not in known)
        path.append(field)
        advice = advice_on_field(field, known, _type_of(node))
        detail = f"Unknown field {quoted(field)}.{advice} Fields: {context['known']}."
    elif kind == "union_tag_invalid":
        path.append("type")
        tags = context["expected_tags"].replace("'", "").split(", ")
        detail = (
            f"Unknown type {quoted(context['tag'])}.{advice_on_type(context['tag'], tags)} Types: {', '.join(tags)}."
        )
    elif kind == "union_tag_not_found":
        path.append("type")
        example = "auto" if name == "`method`" else "normal"
        detail = f'{name} needs a `type`, as in {{"type": "{example}"}}.'
    elif kind == "missing":
        detail = f"{name} is required. Add it."
    elif kind == "literal_error" and isinstance(node, str):
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        detail = f"{name} cannot be {quoted(node)}.{nearest(node, choices)} Choices: {', '.join(choices)}."
    elif kind in ("less_than", "less_than_equal") and round(context.get("lt", context.get("le")), 9) == 1:
        detail = f"{name} is a probability, so it must lie between 0 and 1. Write 0.95 for 95%."
    elif kind in ("model_type", "model_attributes_type", "dict_type"):
        detail = f"{name} must be a JSON object."
    else:
        detail = f"{name}: {error['msg'].removeprefix('Value error, ')}."
    return Problem("limit_exceeded" if kind == "recursion_loop" else "invalid_request", detail, path)
