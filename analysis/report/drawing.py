"""Turning plots into pictures, with no display and no global state left behind."""

from __future__ import annotations

import dataclasses
import io
import warnings
from dataclasses import dataclass

import matplotlib as mpl
from matplotlib.figure import Figure

from analysis.analyst import Exhibit, Sheet

DOTS_PER_INCH = 140


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    content: bytes
    wide: bool
    format: str = "png"


def drawn(exhibit: Exhibit, prefix: str = "") -> Picture | Sheet:
    if isinstance(exhibit, Sheet):
        return dataclasses.replace(exhibit, name=prefix + exhibit.name)
    content = io.BytesIO()
    with (
        mpl.rc_context({"axes.spines.top": False, "axes.spines.right": False}),
        warnings.catch_warnings(),
    ):
        # A name in a script that the font lacks is no fault of the run.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=exhibit.size, layout="constrained")
        exhibit.draw(figure)
        figure.savefig(content, format="png", dpi=DOTS_PER_INCH)
    return Picture(prefix + exhibit.name, exhibit.caption, content.getvalue(), exhibit.size[0] > 7)
