"""What all plots share. Their pages open without a network."""

import html
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from station.errors import InputError
from station.wording import printable

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# The logo links to plotly's site, and the cloud button would upload the user's data.
_CONFIG = {"displaylogo": False, "modeBarButtonsToRemove": ["sendChartToCloud"]}
_MAX_POINTS = 4000


def check_page_path(path: Path, option: str) -> None:
    """Refuse before any work. `--plot a.csv b.csv` is an easy slip that would cost a.csv."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{option}: {path} is not a page. Give a name that ends in .html.")
    if not os.path.isdir(path.parent):  # noqa: PTH112 - Path.is_dir raises on too long a name
        raise InputError(f"{option}: there is no folder {path.parent}. Create it first.")


def write_figure(figure: "Figure", path: Path) -> None:
    """Write `figure` as one HTML page that carries its own script."""
    page = figure.to_html(include_plotlyjs=True, config=_CONFIG)
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another path for the plot."
        ) from error


def outline(torque_nm: np.ndarray) -> list[int]:
    """The samples to draw: the ends, and each stretch's lowest and highest, so no spike is lost."""
    indices = np.arange(len(torque_nm))
    if len(indices) <= _MAX_POINTS:
        return list(indices)
    kept = {0, len(indices) - 1}
    for stretch in np.array_split(indices, _MAX_POINTS // 2 - 1):
        kept |= {stretch[torque_nm[stretch].argmin()], stretch[torque_nm[stretch].argmax()]}
    return sorted(kept)


def legend_name(name: str, max_length: int) -> str:
    """Keeps the end, where long paths differ. Plotly would take tags in a name for markup."""
    name = printable(name)
    if len(name) > max_length:
        name = f"…{name[1 - max_length :]}"
    return html.escape(name, quote=False)
