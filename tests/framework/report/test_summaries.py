"""`summarize`, `plot`, the printed formats, and what the tables say of a verdict."""

import csv
import io
import json
import os
import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from rich.console import Console
from scipy import stats

import cdnlab
from cdnlab import plot, summarize
from cdnlab.model.results import Result
from cdnlab.report.answer import answer
from cdnlab.report.columns import MEAN_RESPONSE, named_columns, plugin_columns
from cdnlab.report.formats import formatted
from cdnlab.report.grid import Grid
from cdnlab.report.names import short_names
from cdnlab.report.terminal import differences
from tests.framework.report.tables import printed_table
from tests.support import ROOT

TIME = "mean_response_ms"
ODD = [r"a_b&c%d#e$f{g}\h~i^j", "[1mm]<b>|x|", "*star* `t` --", "Köln Łódź ą 東京", "=1+1"]
SMALL = ["--topology", "wheel,sites=3", "--workload", "top-of-the-hour,requests=600"]
EXAMPLES = [
    word
    for name in ("wheel", "top_of_the_hour", "by_region")
    for word in ("--plugin", ROOT / f"docs/examples/{name}.py")
]


def table_of(times, key="capacity", values=("1%", "5%")):
    """Make a run's table from [setting, policy, repeat]."""
    return pl.DataFrame(
        {"eviction": f"p{policy}", key: values[setting], "repeat": repeat, TIME: float(time)}
        for (setting, policy, repeat), time in np.ndenumerate(times)
    )


def printed(rows, compared):
    with (console := Console(width=200)).capture() as shown:
        console.print(*printed_table(rows, compared))
    return shown.get()


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(3, 6))
def test_summarize_agrees_with_scipy_whatever_the_order_of_the_repeats(seed, repeats):
    rng = np.random.default_rng(seed)
    times = rng.normal(rng.choice([50, 52, 60], (2, 3, 1)), 1, (2, 3, repeats))
    table = table_of(times).with_columns(order=rng.random(times.size))
    found = summarize(table.sort("capacity", "eviction", "order"), TIME)
    for rows, (baseline, *others) in zip(found.partition_by("capacity"), times, strict=True):
        values = np.array([baseline, *others])
        low, high = stats.ttest_1samp(values, 0, axis=1).confidence_interval()
        assert rows["mean"].to_list() == pytest.approx(values.mean(axis=1))
        assert rows["ci95"].to_list() == pytest.approx((high - low) / 2)
        assert rows["rank"].to_list() == list(stats.rankdata(values.mean(axis=1).round(2)))
        p = stats.ttest_rel(others, [baseline], axis=1).pvalue
        holm = np.where(p == p.min(), 2 * p, np.maximum(p, 2 * p.min())).clip(max=1)
        assert rows["p"].to_list() == pytest.approx([None, *holm])
        change = np.mean(others, axis=1) / baseline.mean() - 1
        assert rows["relative_change"][1:].to_list() == pytest.approx(change)


def test_across_inputs_each_policy_has_its_rank_gain_and_worst_case():
    times = np.array([[100, 50, 80], [10, 12, 8], [20, 10, 10]])[..., None]
    table = table_of(times, "workload", ["/logs/a.csv", "/logs/b.csv", "zipf,objects=9"])
    found = summarize(table, TIME, across=True)
    assert found["eviction", "worst_case"].rows()[1:] == [("p1", "workload b.csv"), ("p0", None)]
    assert found["mean_rank"].to_list() == pytest.approx([4.5 / 3, 5.5 / 3, 8 / 3])
    assert found["mean_gain"].to_list() == pytest.approx([0.9 / 3, 0.8 / 3, 0])
    assert found["worst_gain"].to_list() == pytest.approx([0.2, -0.2, 0])
    text = printed(table.to_dicts(), ["workload", "eviction"])
    assert re.search(r"p1 +1.83 +\+26.7% +-20.0% +workload b.csv", text)
    assert "/logs" not in text
    grid = Grid([Result(row=row) for row in table.to_dicts()], ["workload", "eviction"])
    as_csv = pl.read_csv(formatted(grid, [MEAN_RESPONSE], "csv").encode())
    assert as_csv[f"{TIME}_worst_gain"].to_list() == pytest.approx([0, -0.2, 0.2] * 3)
    # Failing on its worst input must not flatter a policy.
    lacking = summarize(table.filter(pl.col(TIME) != 12), TIME, across=True)
    assert lacking["settings"].to_list() == [2, 2, 2]
    assert "mean rank" not in printed(table_of(times[:2]).to_dicts(), ["capacity", "eviction"])


def test_every_contest_has_the_same_baseline_however_the_table_is_sorted():
    table = table_of(np.array([[1, 2], [4, 3]])[..., None]).sort(TIME)
    found = summarize(table, TIME)["eviction", "change"].rows()
    assert found == [("p0", None), ("p1", 1), ("p0", None), ("p1", -1)]


def test_place_takes_the_same_columns_and_formats(cli):
    flags = ["place", "--workload", "zipf,objects=20,requests=200", "--surrogates", 2]
    flags += ["--placement", "none", "--placement", "popularity"]
    as_csv = pl.read_csv(cli(*flags, "--columns", "cost", "--format", "csv").out.encode())
    assert as_csv["cost"].to_list() == [row["cost"] for row in cli(*flags, "--json").json()]
    assert as_csv["cost_verdict"].to_list() == [None, "best"]


def test_a_table_that_was_joined_or_filtered_is_understood_or_refused():
    one = table_of(np.arange(1.0, 13).reshape(2, 2, 3))
    both = pl.concat([one.with_columns(day=pl.lit(day)) for day in ("Mon", "Tue")])
    assert summarize(both, TIME).columns[:3] == ["day", "capacity", "eviction"]
    assert summarize(one.filter(pl.col("repeat") > 0), TIME)["repeats"].to_list() == [2] * 4
    with_pandas = pytest.importorskip("pandas").DataFrame(one.to_dicts())
    assert summarize(with_pandas).equals(summarize(one))
    for table, said in (
        (both.drop("day"), "tells them apart"),
        (one.drop("repeat"), '"repeat"'),
        (one.clear(), "no rows"),
        (3, "cannot read"),
    ):
        with pytest.raises(cdnlab.InputError, match=said):
            summarize(table)
    with pytest.raises(cdnlab.InputError, match=f'Did you mean "{TIME}"'):
        summarize(one, "mean_response")


def test_plot_draws_the_means_against_a_setting_a_field_or_as_bars(tmp_path):
    times = np.arange(1.0, 13).reshape(2, 2, 3)
    table = table_of(times).with_columns(offload=pl.col(TIME) / 100)
    figure = plot(table, x="capacity", y=TIME)
    drawn = [line.get_xydata().tolist() for line in figure.axes[0].lines if line.get_ls() != "None"]
    assert drawn == [[[1, 2], [5, 8]], [[1, 5], [5, 11]]]
    assert [text.get_text() for text in figure.legends[0].texts] == ["p0", "p1"]
    figure.savefig(tmp_path / "chart.pdf")
    assert b"/Type3" not in (tmp_path / "chart.pdf").read_bytes()
    points = [line.get_xydata()[0] for line in plot(table, x="offload").axes[0].lines]
    assert np.array(points) == pytest.approx(np.outer([2, 5, 8, 11], [0.01, 1]))
    losses = table.filter(capacity="1%").with_columns(-pl.col(TIME))
    (axes,) = plot(losses).axes
    assert [bar.get_width() for bar in axes.patches] == [-5, -2]
    assert axes.get_xlim()[0] < -5


@pytest.mark.parametrize(
    ("values", "names"),
    [
        (["/a/x.log,status=2xx", "/a/y.log,status=2xx"], ["x.log", "y.log"]),
        (["/d/mon/x.log", "/d/tue/x.log"], ["mon/x.log", "tue/x.log"]),
        (["zipf,objects=9,alpha=1", "zipf,objects=9"], ["zipf,alpha=1", "zipf"]),
        (["/d/logs/*.gz", "topozoo/Abilene"], ["logs/*.gz", "Abilene"]),
        (["zipf,a=1,b=2", "zipf,b=2,a=1"], ["zipf,a=1,b=2", "zipf,b=2,a=1"]),
    ],
)
def test_an_input_is_named_by_what_sets_it_apart(values, names):
    assert list(short_names(values).values()) == names


def odd_text(form):
    rows = [
        {"workload": workload, "eviction": name, "repeat": repeat, TIME: 9.0 - n + repeat**n / 9}
        for workload in ("a_1", "[b]")
        for n, name in enumerate(ODD)
        for repeat in range(3)
    ]
    grid = Grid([Result(row=row) for row in rows], ["workload", "eviction"])
    return formatted(grid, [MEAN_RESPONSE], form)


def test_names_stay_text_in_markdown_and_csv():
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(odd_text("markdown"))
    texts = [token.children[0].content for token in tokens if len(token.children or ()) == 1]
    assert {*ODD, "a_1", "[b]"} <= set(texts)
    rows = list(csv.DictReader(io.StringIO(odd_text("csv"))))
    assert [row["eviction"] for row in rows[:5]] == [*ODD[:-1], "'=1+1"]
    assert float(rows[0][TIME]) == pytest.approx(9 + 1 / 9)


def test_latex_compiles_with_booktabs_and_names_stay_text(tmp_path):
    text = odd_text("latex")
    assert r"a\_b\&c\%d\#e\$f\{g\}\textbackslash{}h\textasciitilde{}i\textasciicircum{}j" in text
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    frame = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
    (tmp_path / "paper.tex").write_text(frame % f"\n{text}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, input=b"", check=False)
    assert done.returncode == os.EX_OK, done.stdout


def rows_of(*lines, repeats=1, **shared):
    return [
        {**shared, **line, "repeat": repeat, TIME: line[TIME] + repeat}
        for line in lines
        for repeat in range(repeats)
    ]


@pytest.mark.parametrize(("byte_offload", "said"), [(0.66, True), (0.79, False), (0.9, False)])
def test_a_winner_that_costs_the_origin_clearly_more_bytes_is_said_to(byte_offload, said):
    rows = rows_of(
        {"placement": "none", TIME: 50, "byte_offload": 0.8},
        {"placement": "pushy", TIME: 40, "byte_offload": byte_offload},
        repeats=3,
    )
    cost = "pushy costs the origin 70% more bytes than none."
    headline, _ = answer(Grid([Result(row=row) for row in rows], ["placement"]))
    assert ("origin" in headline, cost in headline) == (said, said)
    assert (cost in printed(rows, ["placement"])) == said


@pytest.mark.parametrize("changed", [0, 1])
def test_the_share_of_the_best_saving_is_starred_only_where_it_describes_the_run(changed):
    rows = rows_of(
        {"placement": "none", TIME: 27, "share_of_best_saving": 0.0},
        {"placement": "best", TIME: 84, "share_of_best_saving": 0.99, "traffic_changed": changed},
        {"placement": "other", TIME: 90, "share_of_best_saving": 0.5, "traffic_changed": 0},
    )
    text = printed(rows, ["placement"])
    assert "0.00%" not in text.split()
    assert ("99.00%*" in text, "50.00%*" in text) == (not changed, False)
    assert ("the traffic has changed" in text) == changed


def test_each_row_has_its_distance_from_the_floor_and_from_hindsight():
    static = {"placement": "best", "traffic_changed": 0}
    rows = rows_of(
        {**static, "demand": "blended", TIME: 30},
        {**static, "demand": "oracle", TIME: 25},
        {"placement": "push", "demand": "blended", TIME: 15, "floor_binds": 0},
        {"placement": "push", "demand": "oracle", TIME: 15, "floor_binds": 0},
        floor_ms=20,
        floor_binds=1,
    )
    text = printed(rows, ["demand", "placement"])
    assert re.search(r"blended +best  .* 20.00 +50.0% +20.0%", text)
    assert re.search(r"blended +push \+ .* 20.00 +-25.0% +-40.0%", text)
    assert "hindsight" not in printed(rows[::2], ["placement"])


def test_the_fields_of_plugins_are_found_in_results_of_the_first_release():
    row = {"repeat": 0, "replicas_per_object": None, "mine": 1.5, "doubts": None, "peak_load": 2}
    assert [column.field for column in plugin_columns([Result(row=row)])] == ["mine"]
    assert named_columns(["mine, peak_load"], [Result(row=row)])[1].field == "peak_load"


def test_a_plugins_fields_and_tables_are_marked_drawn_and_kept_without_it(cli, tmp_path):
    flags = [*SMALL, *EXAMPLES, "--capacity", "5%", "--capacity", "100%", "--repeats", 3]
    marked = r"100% .*↓\*\n"
    assert re.search(marked, cli("run", *flags, "--columns", "worst_region_ms").out)
    shown = cli("run", *flags, "--out", "out").out
    again = cli("report", "out").out
    assert shown[shown.index("\ncapacity") :] in again
    assert "worst_region_ms" in again
    assert (tmp_path / "out/charts/worst-region-ms.pdf").exists()
    assert "regions.csv has every row" in (tmp_path / "out/report.html").read_text()

    runs, regions = cdnlab.load("out"), cdnlab.load("out", "regions")
    assert pl.read_csv(tmp_path / "out/regions.csv")["mean_ms"].equals(regions["mean_ms"])
    mean = (pl.col("mean_ms") * pl.col("requests")).sum() / pl.col("requests").sum()
    timeline = cdnlab.load("out", "timeline").rename({TIME: "mean_ms"})
    for parts in (regions, timeline):
        pooled = parts.group_by("capacity", "repeat", maintain_order=True).agg(mean)
        assert pooled["mean_ms"].to_list() == pytest.approx(runs[TIME].to_list(), rel=1e-5)
    lines = plot(timeline, x="end_s", y="hit_ratio").axes[0].lines
    hits = (
        runs.group_by("capacity", maintain_order=True)
        .agg(pl.mean("hit_ratio"))["hit_ratio"]
        .to_list()
    )
    assert [line.get_ydata().mean() for line in lines if len(line.get_ydata()) == 3] == (
        pytest.approx(hits)
    )

    summary = summarize("out")
    assert summary.equals(summarize(runs))
    assert summary.filter(field="worst_region_ms")["verdict"].to_list() == [None, "best"]
    for row in summary.filter(field=TIME).iter_rows(named=True):
        assert f"{row['mean']:.2f}±{row['ci95']:.2f}".replace("±0.", "±.") in again
    as_csv = pl.read_csv(cli("report", "out", "--format", "csv").out.encode())
    assert as_csv[f"{TIME}_ci95"].to_list() == summary.filter(field=TIME)["ci95"].to_list()


def test_columns_and_formats_keep_the_output_clean_and_a_slip_loses_nothing(cli):
    flags = ["run", *SMALL, *EXAMPLES]
    latex = cli(*flags, "--format", "latex", "--columns", "offload").out.splitlines()
    assert (latex[0][0], latex[-1]) == ("%", r"\end{tabular}")
    (row,) = json.loads(cli(*flags, "--json", "--columns", "offload,requests").out)
    assert list(row)[-2:] == ["offload", "requests"]
    slip = cli(*flags, "--columns", "ofload")
    assert 'Did you mean "offload"?' in slip.error()
    assert f"{row['offload']:.4f}" in slip.err
    assert "Give one" in cli(*flags, "--json", "--format", "csv").error()


@pytest.mark.parametrize(
    ("result", "said"),
    [
        ({"Links": [{"a": 1}]}, "which is taken"),
        ({"../up": [{"a": 1}]}, "letters, digits"),
        ({"mine": [{"a": [1]}]}, "must be a number"),
    ],
)
def test_a_table_that_cannot_be_stored_is_refused(result, said):
    class Odd(cdnlab.Metric):
        def observe(self, outcomes):
            pass

        def result(self):
            return result

    with pytest.raises(cdnlab.PluginError, match=said):
        cdnlab.run(topology="single", workload="zipf,objects=9,requests=99", metrics=Odd)


@pytest.mark.parametrize(("timing", "compared"), [("ideal", False), ("flow", True)])
def test_validate_compares_the_load_on_links_only_on_one_clock(timing, compared):
    simulated, emulated = ({"requests": 1, "busiest_link_load": load} for load in (0.1, 0.2))
    row = {"backend": "mininet", "timing": timing, "repeat": 0, "same_server": 1.0}
    with (console := Console(width=200)).capture() as shown:
        console.print(*differences(row | {"simulated": simulated, "emulated": emulated}, []))
    assert ("+100.00%" in shown.get(), "not comparable" in shown.get()) == (compared, not compared)
