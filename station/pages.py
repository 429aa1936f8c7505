"""What all HTML pages share. Each opens without a network, and shows users' text as text."""

import os
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from station.errors import InputError
from station.wording import ABSENT, printable


def check_page_path(path: Path, option: str) -> None:
    """Refuse before any work. `--plot a.csv b.csv` is an easy slip that would cost a.csv."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{option}: {path} is not a page. Give a name that ends in .html.")
    if not os.path.isdir(path.parent):  # noqa: PTH112 - Path.is_dir raises on too long a name
        raise InputError(f"{option}: there is no folder {path.parent}. Create it first.")


def write_page(page: str, path: Path) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another path for the page."
        ) from error


def templates_of(package: str) -> jinja2.Environment:
    """A package's templates, in which users' text stays text."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["version"] = metadata.version("tightening-station")
    return templates


def _shown(value: Any) -> Any:
    """A code that reverses the writing direction could make NOK read otherwise."""
    if value is None:
        return ABSENT
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return printable(value) if is_text and not value.isprintable() else value
