"""Describe the compute routes, which read their own bodies, in the OpenAPI document."""

import inspect
from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app import problems
from app.examples import EXAMPLES
from app.formats import MEDIA_TYPES
from app.routes.work import Work
from app.schemas.routes.replies import Problem

DESCRIPTION = """Random variates and Monte Carlo estimates. Describe a distribution in JSON, and get draws, estimates
and diagnostics, with a seed that replays them.

Open a route, pick an example, and press **Execute**. An answer is right, or carries `warnings`, or is a refusal whose
`detail` says what to change. `GET /v1/families` lists every kind of target.

**Formulas** have `+ - * / ^`, comparisons, `and`, `or`, `not`, `pi`, `e`, `inf`, and the functions `exp log log1p expm1
log2 log10 sqrt abs sign sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc gamma lgamma floor ceil min max
where`. Any parameter may be a formula, such as `"pi/2"`."""
_REFUSALS = {
    "400": "The body is not JSON.",
    "401": "The service needs an API key, and no valid one was sent.",
    "413": "The body is too large.",
    "422": "The request cannot be answered rightly. `code` says why, and `pointer` where.",
    "503": "The service is busy. Try again after `Retry-After` seconds.",
}
_HEADERS = {
    "X-Seed": "The seed, in every format.",
    "X-Warnings": "The codes of any warnings, for formats that have no place for them.",
    "Server-Timing": "The time taken, which stays out of the body so that a replay gives the same bytes.",
}


def _reference(model: type) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def _operation(kind: type[Work[Any]]) -> dict[str, Any]:
    examples = {title: {"summary": title, "value": value} for title, value in EXAMPLES[kind.name].items()}
    content: dict[str, Any] = {"application/json": {"schema": _reference(kind.reply_schema)}}
    content |= {MEDIA_TYPES[name]: {} for name in kind.formats[1:]}
    headers = {name: {"description": text, "schema": {"type": "string"}} for name, text in _HEADERS.items()}
    refusal = {problems.MEDIA_TYPE: {"schema": _reference(Problem)}}
    choice = {"name": "format", "in": "query", "description": "How to write the answer. It overrides `Accept`."}
    return {
        "operationId": kind.name,
        "tags": ["Compute"],
        "summary": kind.summary,
        "description": inspect.getdoc(kind),
        "parameters": [choice | {"schema": {"type": "string", "enum": kind.formats}}] * (len(kind.formats) > 1),
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": _reference(kind.request_schema), "examples": examples}},
        },
        "responses": {"200": {"description": "The answer.", "headers": headers, "content": content}}
        | {status: {"description": text, "content": refusal} for status, text in _REFUSALS.items()},
    }


def document(app: FastAPI, kinds: Sequence[type[Work[Any]]], needs_key: bool) -> dict[str, Any]:
    if app.openapi_schema is None:
        schema = dict(FastAPI.openapi(app))
        models: list[type[BaseModel]] = [Problem]
        models += [model for kind in kinds for model in (kind.request_schema, kind.reply_schema)]
        template = "#/components/schemas/{model}"
        definitions = models_json_schema([(model, "validation") for model in models], ref_template=template)[1]["$defs"]
        schema["paths"] = {kind.path: {"post": _operation(kind)} for kind in kinds} | schema["paths"]
        schema["components"] = {"schemas": dict(sorted((schema["components"]["schemas"] | definitions).items()))}
        if needs_key:
            schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
            schema["security"] = [{"key": []}]
        app.openapi_schema = schema
    return app.openapi_schema
