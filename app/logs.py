"""One line per event on standard error: JSON, or plain text on a terminal. Extra fields go in `extra={"data": ...}`."""

import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

from app.encoding import dumps
from app.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        data = dict(getattr(record, "data", ()))
        if current := request_id.get():
            data["request_id"] = current
        moment, message = datetime.fromtimestamp(record.created, UTC), record.getMessage()
        trouble = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_json:
            head = {"time": moment, "level": record.levelname.lower(), "logger": record.name, "message": message}
            return dumps(head | data | trouble).decode()
        details = "".join(f" {name}={value!r}" for name, value in data.items())
        return "\n".join([f"{moment.astimezone():%X} {record.levelname:<7} {message}{details}", *trouble.values()])


def configure_logs(settings: Settings) -> None:
    as_json = settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    chosen = settings.log_level.upper()
    for name, level in (("app", chosen), ("solvers", chosen), ("uvicorn", "WARNING"), ("dbos", "WARNING")):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
    # The gate writes its own line for each request, with the request id and without the query string.
    logging.getLogger("uvicorn.access").disabled = True
