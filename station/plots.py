"""What all plots share."""

import html
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from station.pages import write_page
from station.wording import printable

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# The logo links to plotly's site, and the cloud button would upload the user's data.
_CONFIG = {"displaylogo": False, "modeBarButtonsToRemove": ["sendChartToCloud"]}
_STRETCHES = 2000


def write_figure(figure: "Figure", path: Path) -> None:
    """Write `figure` as one HTML page that carries its own script."""
    write_page(figure.to_html(include_plotlyjs=True, config=_CONFIG), path)


def outline(values: np.ndarray, stretches: int = _STRETCHES) -> np.ndarray:
    """The indices of the ends and of each stretch's extremes, so that no spike is lost."""
    if (count := len(values)) <= 2 * stretches:
        return np.arange(count)
    length = math.ceil(count / stretches)
    rows = np.pad(values, (0, -count % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(rows))
    return np.unique([0, count - 1, *starts + rows.argmin(1), *starts + rows.argmax(1)])


def legend_name(name: str, max_length: int) -> str:
    """Keeps the end, where long paths differ. Plotly would take tags in a name for markup."""
    name = printable(name)
    if len(name) > max_length:
        name = f"…{name[1 - max_length :]}"
    return html.escape(name, quote=False)
