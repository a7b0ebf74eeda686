"""What the models share."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Model(BaseModel):
    model_config = ConfigDict(defer_build=True, protected_namespaces=())


class Closed(Model):
    """Unknown fields are refused."""

    model_config = ConfigDict(extra="forbid")


def required(description: str, **rules: Any) -> Any:
    return Field(description=description, **rules)


def optional(description: str, default: Any = None, **rules: Any) -> Any:
    return Field(default, description=description, **rules)
