"""Runs, jobs, stored problems, and the arrays that they share."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def required(name: str, kind: sa.types.TypeEngine | type) -> sa.Column:
    return sa.Column(name, kind, nullable=False)


def key(*constraints: sa.ForeignKey) -> sa.Column:
    return sa.Column("id", sa.String(32), *constraints, primary_key=True)


def upgrade() -> None:
    op.create_table(
        "arrays",
        sa.Column("digest", sa.String(64), primary_key=True),
        required("format", sa.Integer),
        required("data", sa.LargeBinary),
    )
    op.create_table(
        "array_uses",
        sa.Column("owner", sa.String(32), primary_key=True),
        sa.Column("digest", sa.String(64), sa.ForeignKey("arrays.digest"), primary_key=True, index=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "problems",
        key(),
        required("format", sa.Integer),
        required("created", sa.DateTime),
        required("description", sa.Text),
        required("problem", sa.Text),
    )
    op.create_table(
        "runs",
        key(),
        required("format", sa.Integer),
        required("kind", sa.Text),
        required("status", sa.Text),
        sa.Column("tag", sa.Text),
        required("created", sa.DateTime),
        required("updated", sa.DateTime),
        sa.Column("problem_kind", sa.Text),
        sa.Column("variables", sa.Integer),
        sa.Column("solver_name", sa.Text),
        sa.Column("solver_version", sa.Integer),
        sa.Column("iterations", sa.BigInteger),
        sa.Column("objective", sa.Double),
        sa.Column("error_bound", sa.Double),
        sa.Column("seconds", sa.Double),
        required("request", sa.Text),
        sa.Column("result", sa.Text),
        sa.Column("trace", sa.LargeBinary),
    )
    for name, columns, condition in (
        ("ix_runs_tag", ["tag", "id"], sa.text("tag IS NOT NULL")),
        ("ix_runs_running", ["updated"], sa.text("status = 'running'")),
    ):
        op.create_index(name, "runs", columns, sqlite_where=condition, postgresql_where=condition)
    op.create_table(
        "jobs",
        key(sa.ForeignKey("runs.id", ondelete="CASCADE")),
        sa.Column("idempotency_key", sa.Text, unique=True),
        required("fingerprint", sa.String(64)),
        sa.Column("started", sa.DateTime),
        required("attempts", sa.Integer),
        required("publishing", sa.Boolean),
        sa.Column("progress", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("recorded", sa.Text),
    )
    op.create_table("workers", key(), required("seen", sa.DateTime))
