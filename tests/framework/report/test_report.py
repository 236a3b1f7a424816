"""report.html and its charts, as a browser shows them."""

import os
import re
import shutil
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import numpy as np
import polars as pl
import pytest
from rich.console import Console

import cdnlab
from cdnlab.model.results import Result, Results
from cdnlab.report import write_report
from cdnlab.report.charts import maps, metrics, runs
from cdnlab.report.charts.canvas import styled
from cdnlab.report.columns import MEAN_RESPONSE
from cdnlab.report.grid import Grid
from cdnlab.report.looks import MUTED, looks
from cdnlab.report.standings import Standings
from cdnlab.report.terminal import backend_fields
from cdnlab.results import read_results
from cdnlab.runner.progress import Progress
from cdnlab.runner.stages import Stages
from cdnlab.scenario.scenario import Scenario
from tests.framework.report.tables import printed_table
from tests.support import REGISTRY, ROOT, trace_csv

NAMES = ["<script>alert(1)</script>", "=1+1", "$x$", "[bold]_{{7*7}}"]
BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two policies on nodes and objects whose names look like code."""
    folder = tmp_path_factory.mktemp("report")
    graph = nx.cycle_graph(NAMES)
    objects = np.random.default_rng(1).choice(NAMES, 1200, p=[0.5, 0.3, 0.1, 0.1])
    (folder / "log.csv").write_text(trace_csv([[name] for name in objects], header="object"))
    cdnlab.run(
        topology=graph,
        workload=folder / "log.csv",
        surrogates="all",
        capacity="1 objects",
        placement=["none", "greedy-global"],
        repeats=3,
        bound=True,
        out=folder / "out",
    )
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    """Skip the test on a machine without Chromium. In CI, fail it."""
    from playwright.sync_api import sync_playwright

    if not (program := next(filter(None, map(shutil.which, BROWSERS)), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def visit(browser, file, width=1280):
    """Open a page, and see that it loads nothing, says nothing and does not scroll sideways."""
    page, events = browser.new_page(viewport={"width": width, "height": 800}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: events.append(what))
    page.on("request", lambda request: events.append(request.url))
    page.goto(file.as_uri())
    page.eval_on_selector_all("details", "all => all.forEach(one => one.open = true)")
    assert events == [file.as_uri()]
    assert page.locator("script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


def texts(svg):
    return [text.text for text in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_stands_alone_and_answers_first(browser, stored, tmp_path, width):
    page = visit(browser, tmp_path / shutil.copy(stored / "report.html", tmp_path), width)
    means = cdnlab.load(stored)["placement", "mean_response_ms"].group_by("placement").mean()
    time_ms = dict(zip(means["placement"], means["mean_response_ms"], strict=True))
    lead = 1 - time_ms["greedy-global"] / time_ms["none"]
    headline = page.inner_text("h1")
    assert headline.startswith(f"greedy-global wins on mean response time, {lead:.0%} below")
    assert f"{time_ms['none']:.2f}" in page.inner_text("#results")
    assert "Share of the best saving" in page.inner_text("#results")
    assert set(NAMES) <= {name.strip() for name in page.locator("#inside th").all_inner_texts()}
    assert {"=1+1", "$x$"} <= set(page.locator("svg text").all_text_contents())


def test_each_chart_is_a_pdf_and_an_svg_that_the_page_links_to(stored):
    linked = re.findall(r'href="(charts/[^"]+)"', (stored / "report.html").read_text())
    assert {stored / link for link in linked} == set((stored / "charts").iterdir())
    assert {"=1+1", "$x$"} <= set(texts(stored / "charts/map-none.svg"))
    pdf = (stored / "charts/mean-response-time.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_report_writes_the_same_files_again_whatever_the_users_style(cli, stored, tmp_path):
    copy = shutil.copytree(stored, tmp_path / "copy")
    shutil.rmtree(copy / "charts")
    (copy / "report.html").unlink()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "red"}):
        done = cli("report", "copy")
    assert re.search(r"greedy-global .*↓\*", done.out)
    for file in [stored / "report.html", *(stored / "charts").iterdir()]:
        assert (copy / file.relative_to(stored)).read_bytes() == file.read_bytes()
    assert "there is no manifest.json" in cli("report", "nowhere").error()


def test_policies_with_odd_names_on_two_backends_with_payments_and_a_failure(
    browser, stored, tmp_path
):
    run, _, _, other, *_ = read_results(stored).runs
    payments = [{"payer": NAMES[0], "payee": NAMES[1], "amount": 2.5}]
    ended = {"steps": 2, "converged": False}
    diagnostics = [{"step_costs": [[9, 7, 6]], "payments": payments}, {"step_costs": "its own"}]
    found = [
        Result(
            row=source.row | {"placement": name, "backend": backend},
            details=source.details | {"placement": ended | {"diagnostics": diagnostics[n % 2]}},
            notes=[(name, name)],
            warnings=[name],
        )
        for n, name in enumerate(NAMES)
        for backend, source in (("sim", run), ("mininet", other))
    ]
    found[-1] = Result(
        row={"placement": NAMES[3], "backend": "mininet", "repeat": 0, "error": "<b>"}
    )
    results = Results(runs=found, compared=["placement", "backend"], command=NAMES[0])
    page = visit(browser, write_report(results, tmp_path)[0], 360)
    change = 1 - other.row["mean_response_ms"] / run.row["mean_response_ms"]
    assert f"\u2212{change:.0%}" in page.inner_text("#backends")
    assert f"{NAMES[0]} → {NAMES[1]}" in page.inner_text("#inside")
    assert "1 of 8 runs failed" in page.inner_text("header")
    assert "<b>" in page.inner_text("#assumptions")
    assert set(NAMES) <= set(texts(tmp_path / "charts/hit-ratio.svg"))
    assert NAMES[2] in texts(tmp_path / "charts/convergence-of-the-cost-backend-sim.svg")

    with (console := Console(width=100)).capture() as shown:
        console.print(*printed_table([run.row for run in results.runs], ["placement"]))
    assert all(name in shown.get() for name in NAMES)


def test_a_report_without_a_finished_run_says_so(tmp_path):
    results = Results(runs=[Result(row={"repeat": 0, "error": "it broke"})], compared=[])
    (page,) = write_report(results, tmp_path)
    assert "No run finished" in page.read_text()
    assert "it broke" in page.read_text()


def test_the_report_states_the_models_that_its_runs_rest_on(stored, tmp_path):
    def stated(page):
        return re.findall("<dt>(Ideal timing|Loaded timing|Outages)<", page.read_text())

    assert stated(stored / "report.html") == ["Ideal timing"]
    row = {"backend": "sim", "timing": "loaded,jitter=1s", "repeat": 0, "failovers": 0}
    (page,) = write_report(Results(runs=[Result(row=row)], compared=[]), tmp_path)
    assert stated(page) == ["Loaded timing", "Outages"]


def test_the_simulators_own_fields_are_shown_once_as_means():
    rows = [
        {"backend": "sim", "timing": timing, "repeat": repeat}
        | ({"doubts": None, "peak_load": 10 + repeat} if timing == "loaded" else {})
        for timing in ("ideal", "loaded")
        for repeat in range(4)
    ]
    with (console := Console(width=100)).capture() as shown:
        console.print(*backend_fields(rows, ["timing"]))
    # The margin is 3.182 x 1.291 / 2.
    lines = [line.split() for line in shown.get().splitlines() if re.search(r"\w", line)]
    assert lines == [["timing", "peak_load"], ["ideal", "-"], ["loaded", "11.5±2.1"]]


def test_charts_plot_the_figures_of_the_rows(stored):
    results = read_results(stored)
    grid = Grid(results.runs, results.compared)
    lines, rows = {"none": grid.lines[0]}, [run.row for run in results.runs[:3]]
    requests = sum(row["requests"] for row in rows)
    with styled():
        bars = metrics.ranking(Standings(grid.groups[0], MEAN_RESPONSE), looks(grid)).axes.patches
        shares = [bar.get_width() for bar in runs.servers(lines).axes.patches]
        (hits,) = runs.timeline(lines, looks(grid), False).axes.lines
        (curve,) = runs.response_times(lines, looks(grid)).axes.lines
    mean_ms = np.mean([row["mean_response_ms"] for row in rows])
    assert bars[1].get_width() == pytest.approx(mean_ms)
    fields = ("local_hits", "peer_hits", "origin_fetches")
    assert shares == pytest.approx([sum(row[f] for row in rows) / requests for f in fields])
    assert hits.get_ydata().mean() == pytest.approx(shares[0])
    # The area above a cumulative distribution is its mean, here to the width of a bin.
    assert np.diff(curve.get_ydata()) @ curve.get_xdata()[1:] == pytest.approx(mean_ms, rel=0.024)


@pytest.mark.parametrize(
    ("values", "places"),
    [(["10%", "2%", "5%"], [2, 5, 10]), (["1GB", "2GB", "3TB"], [0, 1, 2])],
)
def test_a_sweep_is_drawn_to_scale_only_in_one_unit(values, places):
    rows = [{"capacity": v, "repeat": 0, "mean_response_ms": int(v[0])} for v in values]
    grid = Grid([Result(row=row) for row in rows], ["capacity"])
    found = Standings(grid.groups[0], MEAN_RESPONSE).all
    series = {"": {standing.line.settings["capacity"]: standing.estimate for standing in found}}
    with styled():
        (line,) = metrics.sweep("capacity", values, series, MEAN_RESPONSE, {"": MUTED}).axes.lines
    assert line.get_xdata().tolist() == places
    assert line.get_ydata().tolist() == ([2, 5, 1] if "2%" in values else [1, 2, 3])


def test_of_18_policies_the_baseline_and_the_fastest_have_colours_of_their_own():
    rows = [{"eviction": f"p{n}", "repeat": 0, "mean_response_ms": 99 - n} for n in range(18)]
    found = looks(Grid([Result(row=row) for row in rows], ["eviction"]))
    coloured = {name: look.colour for name, look in found.items() if look is not MUTED}
    assert list(coloured) == ["p0", "p12", "p13", "p14", "p15", "p16", "p17"]
    assert len({*coloured.values(), MUTED.colour}) == 8


def test_links_are_drawn_by_their_load_and_failed_requests_are_shown(tmp_path):
    graph = nx.path_graph(["origin", "router", "site"])
    nx.set_node_attributes(graph, {"origin": "origin", "site": "surrogate"}, "role")
    nx.set_edge_attributes(
        graph, {("origin", "router"): 100, ("router", "site"): 400}, "bandwidth_mbps"
    )
    graph.add_edge("site", "users", bandwidth_mbps=1e6)
    graph.nodes["users"]["role"] = "client"
    cut = {"link": "site,users", "start": "60%", "end": "80%", "down": True}
    workload = "zipf,objects=50,requests=1000,rate=10"
    (row,) = cdnlab.run(
        topology=graph, workload=workload, link_events=[cut], out=tmp_path
    ).to_dicts()
    (run,) = read_results(tmp_path).runs
    loads = sorted(maps.link_loads(run.details))
    # The same bytes cross both links from the origin, and one has a quarter of the bandwidth.
    assert loads[1:] == pytest.approx(
        [row["busiest_link_load"] / 4, row["busiest_link_load"]], 1e-3
    )
    assert {"origin", "router"} <= set(texts(tmp_path / "charts/load-on-links.svg"))
    assert f"origin,router,{row['origin_fetches']}," in (tmp_path / "links.csv").read_text()

    lines = {"": Grid([run], []).lines[0]}
    with styled():
        failed = runs.servers(lines).axes.patches[-1].get_width()
        (curve,) = runs.timeline(lines, {"": MUTED}, True).axes.lines
    assert failed == pytest.approx(row["failed_requests"] / row["requests"])
    assert 0 < np.isnan(curve.get_ydata()).sum() < len(curve.get_ydata())
    page = (tmp_path / "report.html").read_text()
    assert "reached no server" in page
    assert "clients were hashed" not in page


def test_the_report_says_when_response_times_are_not_those_of_the_logs_users(tmp_path):
    notes = []

    class Listening(Progress):
        def note(self, topic, text):
            notes.append((topic, text))

    log = pl.DataFrame({"object": ["a", "b"], "client": ["10.0.0.1", "10.0.0.2"]})
    (run,) = Scenario({"workload": log, "warmup": 0}, {}).runs(REGISTRY)
    Stages(Listening()).traffic(run)
    results = Results(runs=[Result(row={"repeat": 0}, notes=notes)], compared=[])
    assert "clients were hashed" in write_report(results, tmp_path)[0].read_text()


def test_the_readmes_chart_has_the_demos_placements():
    demo = (ROOT / "docs/examples/placement.toml").read_text().partition("[compare]")[2]
    drawn = " ".join(texts(ROOT / "docs/demo.svg")).split()
    assert set(re.findall(r'"([\w-]+)[",]', demo)) <= set(drawn)
