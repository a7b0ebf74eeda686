"""Query and path parameters that several routes take."""

from typing import Annotated

from fastapi import Path, Query

from app.encoding import ID_PATTERN

Id = Annotated[str, Path(description="The id that was returned when this was made.")]
Cursor = Annotated[str | None, Query(pattern=ID_PATTERN, description="The `next` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most items in a page.")]
DEFAULT_LIMIT = 50
