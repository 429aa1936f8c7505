"""Pages that need no other file, no script and no network."""

from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from station.audit import _words
from station.audit._certificate import Certificate
from station.audit._figure import figures
from station.audit._text import facts
from station.audit._tightening import Tightening
from station.errors import InputError
from station.wording import printable


def certificate_page(certificate: Certificate) -> str:
    return _render("certificate.html", certificate=certificate)


def result_page(tightening: Tightening) -> str:
    return _render("result.html", tightening=tightening, facts=facts(tightening))


def curve_svgs(tightening: Tightening) -> list[Markup]:
    """SVG elements that carry their own style, for any page."""
    template = _templates().get_template("curve.svg")
    return [Markup(template.render(figure=figure)) for figure in figures(tightening)]


def write_page(page: str, path: Path) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another path for the page."
        ) from error


def _render(name: str, **content: Any) -> str:
    made = _words.moment(datetime.now(UTC).isoformat())
    return _templates().get_template(name).render(made=made, **content)


@cache
def _templates() -> jinja2.Environment:
    templates = templates_of(__package__)
    version = metadata.version("tightening-station")
    templates.globals.update(words=_words, curve_svgs=curve_svgs, version=version)
    return templates


def templates_of(package: str) -> jinja2.Environment:
    """A package's templates, in which users' text stays text."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _shown(value: Any) -> Any:
    """A code that reverses the writing direction could make NOK read otherwise."""
    if value is None:
        return _words.ABSENT
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return printable(value) if is_text and not value.isprintable() else value
