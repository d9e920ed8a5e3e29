"""The base of every block of a study file."""

import re
import typing
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pipefront.errors import InputError, Key, at, unknown
from pipefront.networks.units import NUMBER, quantity

_POWER_OF_TEN = re.compile(rf"(?=.*[eE])[-+]?{NUMBER}")


class Settings(BaseModel):
    """Checked options. An unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _whole(value: Any) -> Any:
    """Let `1e6` stand for a whole number."""
    return float(value) if isinstance(value, str) and _POWER_OF_TEN.fullmatch(value) else value


def _share(value: Any) -> Any:
    """Let `65%` stand for 0.65."""
    return quantity(value, "") if isinstance(value, str) and value.endswith("%") else value


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


T = TypeVar("T")
S = TypeVar("S", bound=BaseModel)
Whole = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_share)]
Several = Annotated[list[T], BeforeValidator(listed)]
"""A list, of which a single entry may be written bare."""


def parse(model: type[S], data: Any) -> S:
    """`data` as `model`, or an `InputError` on the entry at fault."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one, and the deepest fault is the most exact.
        fault = max(
            failure.errors(),
            key=lambda f: (f["type"] == "extra_forbidden", len(_entry(data, f["loc"]))),
        )
    name = str(fault["loc"][-1]) if fault["loc"] else ""
    if fault["type"] == "extra_forbidden":
        message = unknown("key", name, _keys(model, fault["loc"][:-1]))
    elif fault["type"] == "missing":
        message = f"'{name}' is missing. Add it."
    elif fault["type"] in ("model_type", "dict_type"):
        message = "expected entries of the form `key: value`."
    elif fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    else:
        wanted = fault["msg"].replace("Input should", "this should")
        message = f"{wanted[0].lower()}{wanted[1:]} (found {fault['input']!r:.60})."
    with at(*_entry(data, fault["loc"])):
        raise InputError(message)


def _entry(data: Any, location: Key) -> Key:
    """The steps of pydantic's location that exist in `data`. The others name union members."""
    key: list[str | int] = []
    for step in location:
        in_list = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, dict) and step in data):
            key.append(step)
            data = data[step]
    return tuple(key)


def _models(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in typing.get_args(annotation) for model in _models(part)]


def _keys(model: type[BaseModel], location: Key) -> list[str]:
    """The keys that are valid at a location."""

    def fields(models: list[type[BaseModel]]) -> list[tuple[str, Any]]:
        return [(f.alias or n, f.annotation) for m in models for n, f in m.model_fields.items()]

    models = [model]
    for step in location:
        inner = [m for name, kind in fields(models) if name == step for m in _models(kind)]
        models = inner or models
    return [name for name, _ in fields(models)]
