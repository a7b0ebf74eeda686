"""What every request passes through: its id, the access check, error handling, a log line and the metrics."""

import logging
import os
import re
import time
from collections.abc import Awaitable, Callable, Mapping

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.logs import request_id
from app.service import Service
from app.web.access import Access
from app.web.responses import error_response

log = logging.getLogger("app.access")

_GUARDED = ("/v1", "/metrics")
_POLLED = ("/healthz", "/readyz", "/metrics")
_METHODS = frozenset({"GET", "HEAD", "POST", "DELETE"})
_SANE_ID = re.compile(rb"[\w.:-]{1,64}")
_CLIENT_LEFT = 499

Endpoint = Callable[[Request], Awaitable[Response]]


def service_of(request: Request) -> Service:
    return request.scope["service"]


def headers_of(request: Request) -> dict[bytes, bytes]:
    return request.scope["header_values"]


class Gate:
    """`shortcuts` are POST routes to call directly, since FastAPI's dispatch takes longer than a small solve."""

    def __init__(self, app: ASGIApp, service: Service, shortcuts: Mapping[str, Endpoint]) -> None:
        self._app, self._service, self._shortcuts = app, service, shortcuts
        self._access = Access(service.settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, status = time.perf_counter(), 0
        headers = scope["header_values"] = dict(scope["headers"])
        scope["service"] = self._service
        given = headers.get(b"x-request-id")
        identity = given if given and _SANE_ID.fullmatch(given) else os.urandom(8).hex().encode()
        request_id.set(identity.decode())

        def send_marked(message: Message) -> Awaitable[None]:
            nonlocal status
            if not status:
                status = message["status"]
                marks = (b"x-request-id", identity), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message.get("headers", ()), *marks]
            return send(message)

        path, method, root = scope["path"], scope["method"], scope.get("root_path")
        if root and path.startswith(root + "/"):
            path = path[len(root) :]
        shortcut = self._shortcuts.get(path) if method == "POST" else None
        try:
            if path.startswith(_GUARDED):
                self._access.check(headers, (scope.get("server") or ("",))[0])
            respond = await shortcut(Request(scope, receive)) if shortcut else self._app
            await respond(scope, receive, send_marked)
        except ClientDisconnect:
            status = status or _CLIENT_LEFT
        except Exception as error:
            if status:
                raise
            await error_response(error)(scope, receive, send_marked)
        finally:
            route = path if shortcut else getattr(scope.get("route"), "path", "other")
            self._account(method, path, route, status or _CLIENT_LEFT, time.perf_counter() - began)

    def _account(self, method: str, path: str, route: str, status: int, seconds: float) -> None:
        self._service.metrics.count_request(method if method in _METHODS else "other", route, status, seconds)
        level = logging.DEBUG if path in _POLLED else logging.INFO
        if log.isEnabledFor(level):
            data = {"method": method, "path": path[:200], "status": status, "ms": round(1000 * seconds, 3)}
            # `log.log` would also walk the stack to find this line.
            log.handle(log.makeRecord(log.name, level, "", 0, "request", (), None, extra={"data": data}))
