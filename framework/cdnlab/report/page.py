"""Puts report.html together. It has no script, and loads nothing."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from cdnlab.errors import counted
from cdnlab.inputs.clients import NOT_THE_USERS
from cdnlab.model.results import Results
from cdnlab.report import sheets
from cdnlab.report.across import across_inputs
from cdnlab.report.answer import answer
from cdnlab.report.caveats import caveats
from cdnlab.report.charts.canvas import styled
from cdnlab.report.columns import (
    BOUND_COLUMN,
    BUSIEST_LINK,
    LINK_LOAD,
    LOGGED_HIT_RATIO,
    MEAN_RESPONSE,
    PAGE_COLUMNS,
    YARDSTICKS,
    Column,
    filled,
    plugin_columns,
)
from cdnlab.report.gallery import Chart, Gallery, mapped, spread
from cdnlab.report.grid import SIMULATOR, Grid, Line, describe
from cdnlab.report.looks import MUTED, Look, looks
from cdnlab.report.names import INPUT_KEYS, short_names
from cdnlab.report.sheets import Sheet
from cdnlab.report.text import plain
from cdnlab.report.yardsticks import NOTES
from cdnlab.scenario.settings import POLICY_KEYS

_MOST_TABLES = 60
_MOST_TEXTS = 8
_MOST_BACKEND_PAIRS = 6
_MOST_PLUGIN_CHARTS = 12
_COLUMNS_PER_TABLE = 7
_HASHED = (
    "The log's clients were hashed to client groups, wherever they really are. The response times "
    "compare policies, and are not those of the log's users"
)


@dataclass(frozen=True)
class _Part:
    title: str
    charts: Sequence[Chart] = ()
    sheets: Sequence[Sheet] = ()
    folded: Sequence[Sheet] = ()


def write_page(results: Results, folder: Path) -> list[Path]:
    grid = Grid(results.runs, results.compared)
    look, tabled = looks(grid), spread(grid.groups, _MOST_TABLES)
    main, own = filled(PAGE_COLUMNS, grid.runs), plugin_columns(grid.runs)
    more = [*filled([*YARDSTICKS, BUSIEST_LINK, LINK_LOAD], grid.runs), *own]
    ranked = [column for column in (*main, *own) if column.best][:_COLUMNS_PER_TABLE]
    charted = [column for column in main if column is not LOGGED_HIT_RATIO]
    charted += [*filled([BOUND_COLUMN], grid.runs), *own[:_MOST_PLUGIN_CHARTS]]
    gallery = Gallery(grid, look, folder / "charts")
    with styled():
        metrics = list(_metrics(gallery, charted))
        insides = list(_insides(grid, gallery, look, [*main, *more]))
        backends = list(_backends(grid, gallery, main))

    headline, evidence = answer(grid)
    parts = [
        main,
        *(more[n : n + _COLUMNS_PER_TABLE] for n in range(0, len(more), _COLUMNS_PER_TABLE)),
    ]
    tables = [[sheets.comparison(group, part, look) for part in parts] for group in tabled]
    overall = across_inputs(grid, [MEAN_RESPONSE])
    hashed = any(NOT_THE_USERS in text for run in grid.runs for _, text in run.notes)
    several = grid.contested and len(grid.groups) > 1
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cdnlab.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template("report.html").render(
        grid=grid,
        subject=_subject(results, grid),
        headline=headline,
        evidence=evidence,
        caveats=[(flag, plain(text[0].upper() + text[1:])) for flag, text in caveats(grid)]
        + [(None, _HASHED)] * hashed,
        cards=sheets.cards(grid.groups[0], ranked, look) if len(grid.groups) == 1 else [],
        winners=sheets.winners(tabled, ranked, look) if several else None,
        overall=overall and sheets.overall(overall, look),
        tables=tables if grid.contested else [[sheets.settings(tabled, part) for part in parts]],
        tabled=len(tabled),
        column_notes=[NOTES[column] for column in more if column in NOTES],
        muted=MUTED in look.values(),
        facets=len(gallery.facets()),
        metrics=metrics,
        insides=insides,
        backends=backends,
        failures=_abridged(
            f"{describe(line.settings)}\n{error}".strip()
            for line, error in sheets.failures(grid.lines)
        ),
        warnings=_abridged(text for run in results.runs for text in run.warnings),
        notes=_notes(results),
        models=_models(results),
        scenario={plain(key): _written(value) for key, value in results.scenario.items()},
        command=plain(results.command),
        versions=plain(", ".join(f"{name} {number}" for name, number in results.versions.items())),
    )
    page = folder / "report.html"
    page.write_text(html + "\n", encoding="utf-8")
    return [page, *gallery.files]


def _metrics(gallery: Gallery, columns: Sequence[Column]) -> Iterator[_Part]:
    for facet, groups in spread(list(gallery.facets().items())):
        if charts := [c for column in columns for c in gallery.metric(facet, groups, column)]:
            yield _Part(facet, charts)


def _insides(
    grid: Grid, gallery: Gallery, look: Mapping[str, Look], shown: Sequence[Column]
) -> Iterator[_Part]:
    for group in spread([g for g in grid.groups if any(line.finished for line in g.lines)]):
        folded = list(sheets.metric_tables(group, grid.contested))
        folded += [sheets.surrogates(line, grid.contested) for line in mapped(group)]
        folded += [sheet for line in mapped(group) for sheet in sheets.links(line, grid.contested)]
        folded += [*sheets.convergence(group, look), sheets.other_fields(grid, group, shown)]
        yield _Part(group.name, list(gallery.inside(group)), folded=folded)


def _backends(grid: Grid, gallery: Gallery, columns: Sequence[Column]) -> Iterator[_Part]:
    """Yield each line of another backend beside its twin in the simulator."""
    by_settings: dict[str, list[Line]] = {}
    for line in grid.lines:
        if "backend" in line.settings and line.finished:
            rest = {key: value for key, value in line.settings.items() if key != "backend"}
            by_settings.setdefault(describe(rest), []).append(line)
    pairs = [
        (name, simulated, emulated)
        for name, lines in by_settings.items()
        for simulated in [line for line in lines if line.settings["backend"] == SIMULATOR][:1]
        for emulated in lines
        if emulated.settings["backend"] != SIMULATOR
    ]
    for pair in spread(pairs, _MOST_BACKEND_PAIRS):
        yield _Part(pair[0], list(gallery.backends(*pair)), [sheets.backends(*pair[1:], columns)])


def _subject(results: Results, grid: Grid) -> list[str]:
    fixed = [key for key in INPUT_KEYS if key not in results.compared]
    parts = [_written(results.scenario[key]) for key in fixed if key in results.scenario]
    parts = [short_names([part])[part] for part in parts]
    repeats = [counted(grid.repeats, "repeat")] if grid.repeats > 1 else []
    return [*parts, counted(len(results.runs), "run"), *repeats]


def _notes(results: Results) -> dict[str, list[str]]:
    texts: dict[str, list[str]] = {}
    row = results.runs[0].row
    if fixed := [key for key in POLICY_KEYS if key in row and key not in results.compared]:
        texts["Policies"] = [describe({key: row[key] for key in fixed})]
    for topic, text in (note for run in results.runs for note in run.notes):
        texts.setdefault(plain(topic), []).append(text)
    return {topic: _abridged(found) for topic, found in texts.items()}


def _models(results: Results) -> set[str]:
    """Return which timings, and whether "outages", the simulated runs rest on."""
    rows = [run.row for run in results.runs if run.row.get("backend") == SIMULATOR]
    timings = {str(row.get("timing")).partition(",")[0].strip().lower() for row in rows}
    return timings | {"outages" for row in rows if "failovers" in row}


def _abridged(texts: Iterable[str]) -> list[str]:
    distinct = list(map(plain, dict.fromkeys(texts)))
    rest = len(distinct) - _MOST_TEXTS
    return distinct[:_MOST_TEXTS] + ([f"and {rest:,} more"] if rest > 0 else [])


def _written(value: object) -> str:
    if isinstance(value, list | tuple):
        return "; ".join(map(_written, value))
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, Mapping) else value
    return "" if value is None or text == "{}" else plain(text)
