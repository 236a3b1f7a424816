"""The sentence that a report opens with."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean

from cdnlab.analysis.statistics import Contest, Estimate
from cdnlab.report.columns import BYTE_OFFLOAD, HIT_RATIO, MEAN_RESPONSE, OFFLOAD
from cdnlab.report.grid import Grid
from cdnlab.report.standings import Standing, Standings
from cdnlab.report.text import listed, p_value, percent

_BASELINE = "the baseline"
_UNTESTED = "One repeat cannot show whether that is significant."
_MOST_SPELT_OUT = 4
_MOST_COSTS = 3
_CLEARLY_MORE = 0.1
_MORE = "More repeats may break a tie."


def answer(grid: Grid) -> tuple[str, str]:
    """Return a headline on mean response time, and the evidence for it."""
    groups = [Standings(group, MEAN_RESPONSE) for group in grid.groups]
    decided = [group for group in groups if group.leaders]
    if not decided:
        return _summary(grid, groups)
    if len(groups) == 1:
        headline, evidence = verdict(groups[0]), _evidence(groups[0])
    else:
        headline, evidence = _overall(decided, len(groups))
    costs = listed(origin_costs(grid), _MOST_COSTS)
    return f"{headline} But {costs}." if costs else headline, evidence


def origin_costs(grid: Grid) -> list[str]:
    """Say which winners, on response time or on offload, cost the origin clearly more bytes."""
    costs: dict[tuple[str, str], dict[str, float]] = {}
    for group in grid.groups:
        # The origin's share of the bytes, with its pushes.
        contest = Contest(1 - group.values(BYTE_OFFLOAD.field))
        for standings in (Standings(group, column) for column in (MEAN_RESPONSE, OFFLOAD)):
            for leader in standings.leaders:
                other = _yardstick(standings)[0]
                gap = contest.difference(*map(standings.all.index, (leader, other)))
                if other.leads or gap is None or (gap.p is not None and not gap.significant):
                    continue
                more = gap.share if gap.share is not None else math.inf * gap.estimate.mean
                if more >= _CLEARLY_MORE:
                    costs.setdefault((leader.line.name, other.line.name), {})[group.name] = more
    clauses = []
    for (name, rival), shares in costs.items():
        finite = sorted(filter(math.isfinite, shares.values()))
        where = f" in {len(shares):,} of {len(grid.groups):,} settings" if grid.groups[1:] else ""
        cost = f"{_span(map(percent, finite))} more bytes than {rival}".strip()
        clauses.append(f"{name} costs the origin {cost}{where}")
    return clauses


def verdict(group: Standings) -> str:
    """Say who won one group, by how much, and whether that is significant."""
    if not group.leaders:
        return ""
    best, baseline, names = group.leaders[0], group.all[0], _names(group.leaders)
    if len(group.leaders) > 1 and (baseline.leads or baseline.estimate is None):
        why = "do not differ significantly" if group.tested else "are equal"
        return f"No winner: {names} {why} in mean response time."
    other, role = _yardstick(group)
    lower = f"{_lead([group])} below {role} ({other.line.name})"
    if not group.tested:
        has = "has" if len(group.leaders) == 1 else "share"
        return f"{names} {has} the lowest mean response time, {lower}. {_UNTESTED}"
    if len(group.leaders) == 1:
        return f"{best.line.name} wins on mean response time, {lower}. Its lead is significant."
    tie = f"{names} tie for the lowest mean response time, up to {lower}."
    return f"{tie} The baseline is significantly slower."


def _evidence(group: Standings) -> str:
    best, (other, _) = group.leaders[0], _yardstick(group)
    parts = [f"{best.line.name} takes {_ms(best.estimate)}."]
    for rival in dict.fromkeys([other, _runner_up(group)]):
        role = "The runner-up" if rival is _runner_up(group) else "The baseline"
        gap = rival.best_against_it
        test = f", with {p_value(gap.p)}" if gap and gap.p is not None else ""
        parts.append(f"{role} ({rival.line.name}) takes {_ms(rival.estimate)}{test}.")
    return " ".join([*parts, _MORE] if group.tested and len(group.leaders) > 1 else parts)


def _overall(groups: Sequence[Standings], total: int) -> tuple[str, str]:
    tested = any(group.tested for group in groups)
    won = [group for group in groups if len(group.leaders) == 1 and group.tested == tested]
    wins = Counter(group.leaders[0].line.name for group in won).most_common()
    # Of those that win equally often, the one that does best elsewhere comes first.
    places = [(s.line.name, place) for group in groups for place, s in enumerate(group.ranked)]
    wins.sort(key=lambda win: (-win[1], fmean(place for name, place in places if name == win[0])))
    everywhere = "both settings" if total == 2 else f"all {total:,} settings"
    has = "wins on" if tested else "has the lowest"
    closing = "Each win is significant." if tested else _UNTESTED
    counts = [f"{name} in {count:,}" for name, count in wins]

    if not wins:
        name, count = Counter(group.leaders[0].line.name for group in groups).most_common()[0]
        ahead = sum(not group.all[0].leads for group in groups if group.all[0].estimate)
        evidence = (
            f"{name} has the lowest mean in {count:,} of them. The baseline "
            f"({groups[0].all[0].line.name}) is beaten in {ahead or 'none'}."
        )
        headline = f"No single winner on mean response time in any of {total:,} settings."
        return headline, f"{evidence} {_MORE if tested else _UNTESTED}"
    name, count = wins[0]
    its = [group for group in won if group.leaders[0].line.name == name]
    yardsticks = {role: other.line.name for other, role in map(_yardstick, its)}
    against = " or ".join(f"{r} ({n})" if r == _BASELINE else r for r, n in yardsticks.items())
    where = everywhere if count == total else f"{count:,} of {total:,} settings"
    headline = f"{name} {has} mean response time in {where}, {_lead(its)} below {against}."
    if count == total:
        seconds = [_runner_up(group) for group in its]
        behind = _span(map(percent, sorted(_share(second) for second in seconds)))
        second = listed(dict.fromkeys(second.line.name for second in seconds), 3)
        return f"{headline} {closing}", f"It is {behind} below the runner-up ({second})."
    others = [wins[1][0]] if len(wins) == 2 and len(won) == total else counts[1:]
    parts = [f"Elsewhere the best is {listed(others, 5)}."] if others else []
    if len(won) < total:
        shared = sum(name in (s.line.name for s in group.leaders) for group in groups) - count
        sharing = f", and {name} shares the lead in {shared:,} of those" if shared > 0 else ""
        parts.append(f"There is no single winner in {total - len(won):,}{sharing}.")
    return f"{headline} {closing}", " ".join(parts)


def _summary(grid: Grid, groups: Sequence[Standings]) -> tuple[str, str]:
    times = [s.estimate for group in groups for s in group.ranked if s.estimate]
    if not times:
        return "No run finished, so there is nothing to compare.", ""
    ratios = [s.estimate for g in grid.groups for s in Standings(g, HIT_RATIO).ranked if s.estimate]
    time = _span(f"{mean:,.1f}" for mean in sorted(found.mean for found in times))
    ratio = _span(f"{mean:.1%}" for mean in sorted(found.mean for found in ratios))
    hint = "Repeat a flag, as in --eviction lru --eviction sieve, to compare policies."
    if 1 < len(groups) <= _MOST_SPELT_OUT:
        each = (f"{_ms(g.ranked[0].estimate)} with {g.group.name}" for g in groups if g.ranked)
        hint = f"It is {listed(each)}."
    return (
        f"The mean response time is {time} ms, at a hit ratio of {ratio}.",
        "Too few runs finished to compare them." if grid.contested else hint,
    )


def _yardstick(group: Standings) -> tuple[Standing, str]:
    """Return what the best is measured against."""
    baseline = group.all[0]
    if baseline.estimate is None or baseline is group.leaders[0]:
        return _runner_up(group), "the runner-up"
    return baseline, _BASELINE


def _runner_up(group: Standings) -> Standing:
    return next(standing for standing in group.ranked if standing is not group.leaders[0])


def _lead(groups: Sequence[Standings]) -> str:
    """Return how far each group's best lies below its yardstick."""
    shares = sorted(_share(_yardstick(group)[0]) for group in groups)
    return _span(map(percent, shares))


def _share(standing: Standing) -> float:
    """Return how far the best lies below a line, on the repeats that both have."""
    gap = standing.best_against_it
    return (0.0 - gap.estimate.mean) / gap.other_mean if gap and gap.other_mean else 0.0


def _span(ordered: Iterable[str]) -> str:
    texts = list(ordered)
    return " to ".join(dict.fromkeys(texts[:1] + texts[-1:]))


def _names(standings: Iterable[Standing]) -> str:
    return listed(standing.line.name for standing in standings)


def _ms(found: Estimate | None) -> str:
    assert found is not None
    margin = "" if found.margin is None else f"\u00a0±\u00a0{found.margin:,.2f}"
    return f"{found.mean:,.2f}{margin}\u00a0ms"
