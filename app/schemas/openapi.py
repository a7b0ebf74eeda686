"""Puts the OpenAPI document together."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_args

from fastapi import FastAPI, Response
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from app.schemas import records, requests, results
from app.schemas.examples import Examples

INTRODUCTION = """
Learned optimisation solvers with a proof attached. Whatever a trained network proposes, every iterate stays feasible
and inside an envelope that is known before the solve starts.

To begin, execute `POST /v1/solve` as it stands. Then give its `run_id` to `GET /v1/runs/{id}/plot.png`.
If this service has API keys, enter one under **Authorize** first.
"""
GROUPS = [
    {"name": "Solve", "description": "Send a problem, and get an answer with a proved bound on its error."},
    {"name": "Problems", "description": "Upload a problem once, from JSON or files, and then send only what changes."},
    {"name": "Training", "description": "Describe a family of problems, and get a solver that is faster on it."},
    {"name": "Solvers", "description": "See what can solve, and manage the versions of trained solvers."},
    {"name": "Runs", "description": "Inspect, plot, export and delete recorded solves and trainings."},
    {"name": "Operations", "description": "Probes and metrics."},
]
TEXT = {"type": "string"}
BINARY = {"type": "string", "format": "binary"}

_PUBLIC = re.compile("[A-Za-z]+")  # pydantic also leaves names such as RootModel[...] in a module
_JSON = "application/json"
_ERRORS = {
    401: "The service has API keys, and none of them was sent.",
    403: "The service has no API keys, and the request came from another origin, host name or machine.",
    404: "There is no such thing.",
    408: "The body stopped arriving.",
    409: "The request conflicts with the present state.",
    413: "The body is over the size limit.",
    415: "The body's compression is not supported.",
    422: "The request is not valid. The error names the field, the cause and the remedy.",
    429: "Too many jobs are queued.",
    503: "The service is full, or its storage is unavailable.",
}
_RETRY_AFTER = {"Retry-After": {"description": "Seconds to wait before trying again.", "schema": {"type": "integer"}}}

#: A JSON model, or a model or schema for each media type.
Content = type[BaseModel] | Mapping[str, Any]


def _reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def _content(content: Content) -> dict[str, Any]:
    by_type = content if isinstance(content, Mapping) else {_JSON: content}
    return {name: {"schema": _reference(s) if isinstance(s, type) else s} for name, s in by_type.items()}


def response(content: Content | None, description: str) -> dict[str, Any]:
    return {"description": description} | ({"content": _content(content)} if content else {})


def events(model: type[BaseModel]) -> Content:
    """The schemas describe one event, since OpenAPI 3.1 has no way to describe a sequence."""
    forms = []
    for event in get_args(model.model_fields["root"].annotation):
        name, data = (event.model_fields[field].annotation for field in ("event", "data"))
        properties = {
            "event": TEXT | {"enum": list(get_args(name))},
            "data": TEXT | {"contentMediaType": _JSON, "contentSchema": _reference(data)},
        }
        forms.append({"type": "object", "description": event.__doc__, "properties": properties})
    return {"text/event-stream": {"anyOf": forms}, "application/jsonl": model}


def documented(
    returns: Content | None,
    errors: tuple[int, ...] = (),
    body: Content | None = None,
    examples: Examples | None = None,
    status: int = 200,
    form: type[BaseModel] | None = None,
) -> dict[str, Any]:
    """A route decorator's arguments, for a route behind the API key that reads and writes its own bodies."""
    description = {200: "Success.", 201: "Stored.", 202: "Stored and queued.", 204: "Deleted."}[status]
    responses = {status: response(returns, description)}
    extra: dict[str, Any] = {"security": [{"ApiKey": []}]}
    if body:
        content = _content(body) | (_content({"multipart/form-data": form}) if form else {})
        if examples:
            content[_JSON]["examples"] = examples
        extra["requestBody"] = {"required": True, "content": content}
    for code in sorted({401, 403, 422, 503, *errors, *((408, 413, 415) if body else ())}):
        responses[code] = response(results.Error, _ERRORS[code]) | (
            {"headers": _RETRY_AFTER} if code in (429, 503) else {}
        )
    return {"status_code": status, "response_class": Response, "responses": responses, "openapi_extra": extra}


class _Plain(GenerateJsonSchema):
    """Leaves out what only clutters the page: a title made from each field's name, and null defaults."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> Any:
        described = super().default_schema(schema)
        return {key: value for key, value in described.items() if (key, value) != ("default", None)}


def _models() -> Iterator[type[BaseModel]]:
    for module in (requests, results, records):
        for name, value in vars(module).items():
            if isinstance(value, type) and value.__module__ == module.__name__ and _PUBLIC.fullmatch(name):
                yield value


def install(app: FastAPI) -> None:
    from_routes = app.openapi

    @cache
    def complete() -> dict[str, Any]:
        _, schemas = models_json_schema(
            [(model, "validation") for model in _models()],
            ref_template="#/components/schemas/{model}",
            schema_generator=_Plain,
        )
        key = {"type": "http", "scheme": "bearer", "description": "One of SURESTEP_API_KEYS, if the service has any."}
        return from_routes() | {"components": {"schemas": schemas["$defs"], "securitySchemes": {"ApiKey": key}}}

    app.openapi = complete  # type: ignore[method-assign]
