"""Brings a database up to this version's schema. Any number of processes may try at once."""

from contextlib import ExitStack
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from dbos import DBOS
from filelock import FileLock

from app.errors import StartError

_PACKAGE = Path(__file__).parents[1]
_MIGRATION_LOCK = 0x5375726501


def migrations_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    installed = _PACKAGE / "_migrations"
    return installed if installed.is_dir() else _PACKAGE.parent / "migrations"


def migrate(engine: sa.Engine) -> None:
    with ExitStack() as stack:
        if engine.dialect.name == "sqlite":
            Path(str(engine.url.database)).parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(f"{engine.url.database}.lock"))
            first = ["PRAGMA journal_mode=WAL", "BEGIN IMMEDIATE"]
        else:
            first = [f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"]
        with engine.begin() as connection:
            for statement in first:
                connection.exec_driver_sql(statement).close()
            _upgrade(connection)
        DBOS.migrate(engine.url.render_as_string(hide_password=False))


def _upgrade(connection: sa.Connection) -> None:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    try:
        command.upgrade(config, "head")
    except CommandError as error:
        raise StartError(
            f"The database was written by a newer Surestep, or by another program ({error}). "
            "Upgrade Surestep, or point SURESTEP_DATABASE_URL elsewhere."
        ) from None
