"""Writes a study's charts and their data."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from cdnlab.interfaces.study import Figure, Table
from cdnlab.model.arrays import Floats
from cdnlab.report.looks import COLOURS, MARKERS
from cdnlab.report.spreadsheet import write_csv

_DASHES = ("-", "--", ":", "-.")
_MOST_MARKED_POINTS = 25
_WHISKERS: dict[str, Any] = {"fmt": "none", "capsize": 2, "linewidth": 0.8}
_SOURCE = "Simulated with cdnlab. These are not the paper's data."
_INTERVALS = " Means are shown with their 95% confidence intervals."


def write_finding(finding: Figure | Table, folder: Path) -> list[Path]:
    stem = re.sub(r"[^\w-]", "_", finding.name)
    data = folder / f"{stem}.csv"
    if isinstance(finding, Table):
        write_csv(data, finding.rows)
        return [data]
    points = (
        {"series": name, "x": x, "y": y} | ({"ci95": margin} if finding.margins else {})
        for name, (xs, ys) in finding.series.items()
        for x, y, margin in zip(xs, ys, _margins(finding, name).tolist(), strict=True)
    )
    write_csv(data, points)
    charts = [folder / f"{stem}.{suffix}" for suffix in ("png", "pdf")]
    _draw(finding, charts)
    return [data, *charts]


def _margins(figure: Figure, series: str) -> Floats:
    unknown = np.full(len(figure.series[series][0]), np.nan)
    return np.asarray(figure.margins.get(series, unknown), np.float64)


def _draw(figure: Figure, files: Iterable[Path]) -> None:
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    settings: Any = {"text.parse_math": False, "font.size": 9, "axes.formatter.useoffset": False}
    with matplotlib.rc_context(settings):
        canvas = Canvas(figsize=(7.5, 4.2), layout="constrained")
        axes = canvas.subplots()
        places = list(dict.fromkeys(x for xs, _ in figure.series.values() for x in xs))
        looks = zip(figure.series.items(), itertools.cycle(COLOURS), strict=False)
        for number, ((name, (xs, ys)), colour) in enumerate(looks):
            margins = _margins(figure, name)
            if figure.style == "bar":
                width = 0.8 / len(figure.series)
                lefts = [places.index(x) - 0.4 + number * width for x in xs]
                axes.bar(lefts, ys, width, align="edge", color=colour, label=name)
                if name in figure.margins:
                    axes.errorbar(np.add(lefts, width / 2), ys, margins, color="black", **_WHISKERS)
                axes.set_xticks(range(len(places)), [str(place) for place in places])
                continue
            scatter = figure.style == "scatter"
            marked = scatter or (figure.style == "line" and len(xs) <= _MOST_MARKED_POINTS)
            axes.plot(
                np.asarray(xs),
                ys,
                color=colour,
                label=name,
                marker=MARKERS[number % len(MARKERS)] if marked else "",
                markersize=2.5 if scatter else 4,
                linestyle="" if scatter else _DASHES[number % len(_DASHES)],
                drawstyle="steps-post" if figure.style == "step" else "default",
            )
            if name in figure.margins and marked:
                axes.errorbar(np.asarray(xs), ys, margins, color=colour, **_WHISKERS)
            elif name in figure.margins:
                low, high = ys - margins, ys + margins
                axes.fill_between(np.asarray(xs), low, high, color=colour, alpha=0.2, linewidth=0)
        for axis, scale, log in (
            (axes.xaxis, axes.set_xscale, figure.log_x),
            (axes.yaxis, axes.set_yscale, figure.log_y),
        ):
            if log and axis.get_data_interval()[1] > 0:
                scale("log")
                # The usual labels of a log axis are written in the mathematics that is off here.
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(matplotlib.ticker.LogFormatter())
        axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
        canvas.suptitle(figure.title, wrap=True)
        intervals = any(np.isfinite(_margins(figure, name)).any() for name in figure.series)
        axes.set_title(_SOURCE + (_INTERVALS if intervals else ""), size=7.5, color="#52606D")
        axes.grid(alpha=0.25)
        if figure.series:
            canvas.legend(loc="outside right center", frameon=False)
        for file in files:
            canvas.savefig(file, dpi=150)
