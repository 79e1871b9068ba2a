"""From the bytes of a request to a validated schema, refusing what is past a limit before any work is done."""

import codecs
import json
import time
from collections import Counter
from typing import Any, TypeVar

import orjson
from pydantic import BaseModel, ValidationError

from app.intake.limits import Sizes, check_shape
from app.intake.limits import require_within as require_within
from app.problems import Problem
from app.settings import Settings
from sampling.errors import quoted
from sampling.suggestions import nearest

Model = TypeVar("Model", bound=BaseModel)
SMALL_BODY, LARGE_BODY = 2**14, 2**21


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError(f"the field {quoted(Counter(name for name, _ in pairs).most_common(1)[0][0])} appears twice")
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_unique)


def _document(body: bytes, settings: Settings) -> Any:
    try:
        encoding = json.detect_encoding(body)
        if len(body) <= 16 * SMALL_BODY:  # the standard parser can see a repeated field; orjson is far faster
            return _DECODER.decode(body.decode(encoding))
        text = body if encoding == "utf-8" else codecs.decode(body, encoding).encode()
        # Each list or object costs about a hundred bytes once parsed, however short it is here.
        if text.count(b"[") + text.count(b"{") > 20 * settings.max_components + 100_000:
            raise Problem("limit_exceeded", "The body holds too many lists and objects. Use fewer components.")
        require_within(text.count(b","), settings, "max_json_values", "values in its body", ())
        return orjson.loads(text)
    except RecursionError:
        raise Problem("limit_exceeded", "The body nests too deeply. Flatten it.") from None
    except UnicodeError:
        raise Problem("invalid_json", "The body is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    except ValueError as error:
        if "Not enough memory" in str(error):  # orjson reports this as a fault in the text
            raise MemoryError from None
        raise Problem("invalid_json", f"The body is not valid JSON: {error}. Send one JSON object.") from None


def _give_way(body: bytes) -> None:
    """Each stage of reading is one call that keeps the GIL throughout, so let the event loop answer in between."""
    if len(body) > LARGE_BODY:
        time.sleep(0.025)


def parse(body: bytes, model: type[Model], settings: Settings) -> Model:
    _give_way(body)
    document = _document(body, settings)
    _give_way(body)
    if not isinstance(document, dict):
        raise Problem("invalid_request", "The body must be a JSON object, such as the examples on /docs.")
    check_shape(document, settings)
    try:
        request = model.model_validate(document, context=Sizes(settings))
    except ValidationError as error:
        raise _problem(error.errors(include_url=False, include_input=False)[0], document) from None
    _give_way(body)
    return request


def _problem(error: Any, document: Any) -> Problem:
    """Word the first fault. The input is never echoed whole: it may be huge, or not even valid JSON again."""
    path: list[str | int] = []
    node, may_be_tag = document, False
    for part in error["loc"]:
        tag = node.get("type") if isinstance(node, dict) else node
        if may_be_tag and isinstance(tag, str) and part == tag.strip().lower():  # Pydantic names the union's branch
            may_be_tag = False
            continue
        path.append(part)
        node = node.get(part) if isinstance(node, dict) else node[part] if isinstance(node, list) else None
        may_be_tag = True
    kind, context = error["type"], error.get("ctx", {})
    name = next((f"`{part[:60]}`" for part in reversed(path) if isinstance(part, str)), "The body")
    if kind == "limit_exceeded":
        return Problem(kind, context["detail"], [*path, context["field"]])
    if kind == "unknown_field":
        path.append(field := next(key for key in node if key not in context["known"].split(", ")))
        detail = (
            f"Unknown field {quoted(field)}.{nearest(field, context['known'].split(', '))} Fields: {context['known']}."
        )
    elif kind == "union_tag_invalid":
        path.append("type")
        tags = context["expected_tags"].replace("'", "").split(", ")
        detail = f"Unknown type {quoted(context['tag'])}.{nearest(context['tag'], tags)} Types: {', '.join(tags)}."
    elif kind == "union_tag_not_found":
        path.append("type")
        detail = f'{name} needs a `type`, as in {{"type": "{"auto" if name == "`method`" else "normal"}"}}.'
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
