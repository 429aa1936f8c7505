"""Loads a TOML file into a pydantic model, and explains what is wrong when it cannot."""

from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from station.errors import InputError
from station.files.toml._problems import explain, suggest
from station.files.toml._read import read_toml
from station.files.toml.keys import mend_case

__all__ = ["as_model", "load_model", "read_toml", "suggest"]

Model = TypeVar("Model", bound=BaseModel)


def load_model(path: Path | str, model: type[Model]) -> Model:
    """Read `path` as a `model`. Raises InputError naming the file and every wrong key."""
    return as_model(read_toml(Path(path)), model, Path(path))


def as_model(content: dict[str, Any], model: type[Model], path: Path) -> Model:
    """The same, for what was read from `path` already. It stays as it is."""
    content = deepcopy(content)
    while True:
        try:
            return model.model_validate(content)
        except ValidationError as error:
            errors = error.errors()
            mended = [wrong for wrong in errors if mend_case(wrong, model, content)]
            if not mended:
                problems = explain(errors, model, content)
                raise InputError("\n".join(f"{path}: {p}" for p in problems)) from error
