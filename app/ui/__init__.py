"""The dashboard and the OpenAPI page. Both are static files that use the public API and nothing from another host."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_FOLDER = Path(__file__).parent
# Without this, a browser may mix the scripts of two releases after an upgrade.
_REVALIDATE = {"Cache-Control": "no-cache"}
# Swagger UI needs inline styles. No page may run inline scripts, reach another host or be framed.
_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_REVALIDATE)
        return response


def _add_page(app: FastAPI, path: str, name: str) -> None:
    async def page() -> Response:
        return FileResponse(_FOLDER / f"{name}.html", headers={**_REVALIDATE, "Content-Security-Policy": _POLICY})

    app.add_api_route(path, page, methods=["GET", "HEAD"], name=name, include_in_schema=False)


def mount(app: FastAPI) -> None:
    mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which browsers refuse for modules
    _add_page(app, "/", "dashboard")
    _add_page(app, "/docs", "docs")
    app.mount("/assets", _Assets(directory=_FOLDER / "assets", packages=[("fastapi_swagger", "resources")]))
