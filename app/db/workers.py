"""Workers' heartbeats."""

from datetime import datetime, timedelta

import sqlalchemy as sa

from app.db import tables
from app.db.database import Database, upsert

_workers = tables.workers


def beat(database: Database, worker_id: str) -> dict[str, datetime]:
    """Records that this worker lives, and returns every worker's latest beat."""
    now = tables.now()
    with database.write() as connection:
        insert = upsert(connection, _workers).values(id=worker_id, seen=now)
        connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"seen": now}))
        return dict(connection.execute(sa.select(_workers.c.id, _workers.c.seen)).all())


def remove(database: Database, worker_id: str) -> None:
    with database.write() as connection:
        connection.execute(_workers.delete().filter_by(id=worker_id))


def count_alive(connection: sa.Connection, lease: float) -> int:
    recent = _workers.c.seen > tables.now() - timedelta(seconds=lease)
    return connection.execute(sa.select(sa.func.count()).where(recent)).scalar_one()
