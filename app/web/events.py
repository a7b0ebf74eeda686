"""Event streams, as server-sent events or as JSON lines."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import ExitStack, aclosing, suppress

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.web.gate import headers_of, service_of
from app.web.responses import error_response

SSE, JSONL = "text/event-stream", "application/jsonl"
_KEEP_ALIVE_SECONDS = 15.0

Encode = Callable[[str, bytes], bytes]


def _as_sse(event: str, data: bytes) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (event.encode(), data)


def _as_jsonl(event: str, data: bytes) -> bytes:
    return b'{"event":"%b","data":%b}\n' % (event.encode(), data)


async def client_left(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


class EventStream(Response):
    """Sends what a generator yields, and asks it for more only as fast as the client reads.

    An empty chunk is a chance to notice that the client has left. The generator is then closed, not cancelled, so it
    may still await. `cleanup` is taken over, and closed at the end.
    """

    def __init__(
        self, request: Request, events: Callable[[Encode], AsyncGenerator[bytes, None]], cleanup: ExitStack
    ) -> None:
        accepted = headers_of(request).get(b"accept", b"").lower()
        as_lines = (b"jsonl" in accepted or b"ndjson" in accepted) and not accepted.startswith(SSE.encode())
        self.media_type, self._encode = (JSONL, _as_jsonl) if as_lines else (SSE, _as_sse)
        self.status_code, self.background = 200, None
        self.init_headers({"Cache-Control": "no-store", "X-Accel-Buffering": "no"})
        self._events, self._cleanup = events, cleanup.pop_all()
        self._patience = service_of(request).settings.client_timeout

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def write(chunk: bytes, more: bool = True) -> None:
            async with asyncio.timeout(self._patience):
                await send({"type": "http.response.body", "body": chunk, "more_body": more})

        left, loop = asyncio.ensure_future(client_left(receive)), asyncio.get_running_loop()
        self._cleanup.callback(left.cancel)
        with self._cleanup, suppress(TimeoutError, ConnectionError):
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            async with aclosing(self._with_errors()) as chunks:
                written = loop.time()
                async for chunk in chunks:
                    if left.done():
                        return
                    if chunk or (self.media_type == SSE and loop.time() - written > _KEEP_ALIVE_SECONDS):
                        await write(chunk or b": still here\n\n")
                        written = loop.time()
            await write(b"", more=False)

    async def _with_errors(self) -> AsyncGenerator[bytes, None]:
        async with aclosing(self._events(self._encode)) as chunks:
            try:
                async for chunk in chunks:
                    yield chunk
            except Exception as error:
                yield self._encode("error", bytes(error_response(error).body))
