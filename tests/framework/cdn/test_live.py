import pytest

import cdnlab
from tests.support import SMALL, deploy, play


def play_apart(deployment):
    """Run a router and one copy for each surrogate, which share nothing but their reports."""
    router, *proxies = copies = [cdnlab.LiveCdn(deployment) for _ in range(5)]
    for number, copy in enumerate(copies):
        copy.warm_up()
        copy.act_for([number - 1] if number else [])
    for index in range(deployment.warmup, len(deployment.trace)):
        router.begin(index)
        visited, expires_s = [], None
        for stop in router.route():
            visited.append(stop)
            proxies[stop].begin(index)
            if (expires_s := proxies[stop].lookup(stop)) is not None:
                break
        missed = visited if expires_s is None else visited[:-1]
        for position, stop in reversed(list(enumerate(missed))):
            proxies[stop].offer(missed, position, expires_s or router.origin_expiry())
        for stop in visited:
            for change in proxies[stop].changes():
                for copy in copies:
                    if copy is not proxies[stop]:
                        copy.mirror(*change)
        yield visited, expires_s is None


@pytest.mark.parametrize("ttl", ["never", "3s"])
@pytest.mark.parametrize("pin", [True, False])
def test_copies_that_act_for_one_surrogate_each_agree_with_the_simulator(ttl, pin):
    deployment = deploy(**SMALL, placement="popularity", placement_share="50%", ttl=ttl, pin=pin)
    assert list(play_apart(deployment)) == [row[:2] for row in play(deployment)]


def test_a_request_from_outside_the_trace_is_cached_once_however_often_it_is_offered():
    cdn = cdnlab.LiveCdn(deploy(**SMALL, capacity="100%"))
    cdn.begin_unlisted(0, 7)
    (home,) = cdn.route()
    assert cdn.lookup(home) is None
    for _ in range(2):
        cdn.offer([home], 0, cdn.origin_expiry())
    assert cdn.contents(home) == [7]
    assert cdn.changes() == [(home, 7, float("inf"))]


@pytest.mark.parametrize("mishap", [None, "the fetch failed", "the surrogate is down"])
def test_a_replans_copy_is_kept_only_if_it_reaches_a_surrogate_that_is_up(mishap):
    keys = {"placement": "popularity", "replan_every": 500, "outages": "surrogates=*,start=99%"}
    deployment = deploy(**SMALL, **keys)
    cdn = cdnlab.LiveCdn(deployment, events=True)
    cdn.warm_up()
    push = next(push for push in cdn.due(deployment.replans[-1][0]) if push.arrives)
    assert cdn.apply(push)
    if mishap == "the surrogate is down":
        cdn.switch(push.surrogate, False)
    cdn.arrive(push, -float("inf") if mishap == "the fetch failed" else push.expires_s)
    assert (push.object in cdn.contents(push.surrogate)) == (mishap is None)


def is_held(cdn, surrogate, obj):
    return cdn.holds(surrogate, obj)


@pytest.mark.parametrize("look", [is_held, cdnlab.compiled(is_held)], ids=["plain", "compiled"])
def test_mirroring_can_wait_until_a_policy_looks_at_other_caches(look):
    seen, steps = [], []

    class Watchful(cdnlab.Admission):
        def __init__(self, cache):
            self.cdn = cache.cdn

        def admit(self, request, route, position):
            if request.object == 7:
                seen.append([look(self.cdn, other, 7) for other in (1, 2)])
            return True

    def catch_up():
        steps.append("caught up")
        cdn.mirror(1, 7, 1e9)
        cdn.mirror(2, 7, -1.0)

    cdn = cdnlab.LiveCdn(deploy(**SMALL, admission=Watchful, ttl="1h"))
    cdn.act_for([0])
    cdn.before_first_look(catch_up)
    for obj in (6, 7):
        steps.append(obj)
        cdn.begin_unlisted(0, obj)
        cdn.offer([0], 0, cdn.origin_expiry())
    assert (steps, seen) == ([6, 7, "caught up"], [[True, False]])
