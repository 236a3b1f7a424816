"""The testbed as a backend. It imports its parts on first use, so that it lists on any system."""

import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated

from annotated_types import Ge, Gt

import cdnlab
from cdnlab_testbed.buffer import Buffer
from cdnlab_testbed.options import Congestion, Links, Options, Proxy

MOST_HOSTS = 250
LONGEST_REPLAY_S = 3600


class Testbed(cdnlab.Backend):
    """Send real HTTP requests through caching proxies on a Mininet network.

    The first `requests` measured requests are sent at `rate` a second or, with `sequential`, one
    at a time. Under loaded or flow timing, they are sent at the trace's own times. A server that
    takes longer than `timeout` is given up. The run stops if a probed round trip is further than
    `tolerance` and 2% from the topology's. Each link queues up to `buffer` (a time, a size or
    packets), and TCP uses `congestion`. With `proxy`, the surrogates are real Varnish or nginx
    servers.
    """

    name = "mininet"
    supports = ("http", "chunk", "stale", "flow", "link_events", "online placement")

    def __init__(
        self,
        links: Links = "delay-line",
        rate: Annotated[float, Gt(0)] = 200.0,
        sequential: bool = False,
        requests: Annotated[cdnlab.Count, Ge(1)] = 4_000,
        timeout: Annotated[cdnlab.Seconds, Gt(0)] = 10.0,
        tolerance: cdnlab.Seconds = 0.001,
        buffer: str | int = "250ms",
        congestion: Congestion = "cubic",
        proxy: Proxy = "cdnlab",
    ) -> None:
        self.options = Options(
            links=links,
            rate=rate,
            sequential=sequential,
            timeout_s=timeout,
            tolerance_s=tolerance,
            buffer=Buffer.parse(buffer),
            congestion=congestion,
            proxy=proxy,
        )
        self.requests = requests
        self.folder: Path | None = None
        self._fields: Mapping[str, float | None] = {}
        self._doubts: Sequence[str] = ()
        self._link_loads: Sequence[Mapping[str, object]] | None = None

    def diagnose(self) -> list[tuple[str, str | None, bool]]:
        from cdnlab_testbed.machine import diagnose

        return diagnose(self.options)

    def check(self, network: cdnlab.Network) -> None:
        hosts = len(network.surrogates) + len(network.clients) + len(network.origin_nodes)
        if hosts > MOST_HOSTS:
            raise cdnlab.InputError(
                f"the surrogates, client groups and origins need {hosts:,} hosts, and the limit is "
                f"{MOST_HOSTS}. Use fewer, as in --clients 50 --surrogates 20."
            )
        lacks = [f"{piece}: {fix}" for piece, fix, needed in self.diagnose() if fix and needed]
        if lacks:
            raise cdnlab.InputError("\n  ".join(["this machine lacks", *lacks]))

    def most_requests(self) -> int:
        return self.requests

    def keep_files_in(self, folder: Path) -> None:
        self.folder = folder.resolve()

    def play(
        self, deployment: cdnlab.Deployment, progress: Callable[[float], None]
    ) -> Iterator[cdnlab.Outcomes]:
        from cdnlab_testbed.experiment import measure
        from cdnlab_testbed.sandbox import contained

        _refuse_unfit_timing(deployment, self.options)
        outcomes, self._fields, self._doubts, self._link_loads = contained(
            lambda tell: measure(deployment, self.options, self.folder, tell), progress
        )
        yield outcomes

    def result(self) -> Mapping[str, float | None]:
        return self._fields

    def link_loads(self) -> Sequence[Mapping[str, object]] | None:
        return self._link_loads

    def doubts(self) -> Sequence[str]:
        return self._doubts

    def shell(self, deployment: cdnlab.Deployment) -> None:
        from cdnlab_testbed.prompt import converse
        from cdnlab_testbed.sandbox import contained

        def opened(_: float) -> None:
            # From here on, Ctrl-C is meant for the command at the prompt.
            signal.signal(signal.SIGINT, signal.SIG_IGN)

        before = signal.getsignal(signal.SIGINT)
        try:
            contained(lambda tell: converse(deployment, self.options, tell), opened)
        finally:
            signal.signal(signal.SIGINT, before)


def _refuse_unfit_timing(deployment: cdnlab.Deployment, options: Options) -> None:
    if deployment.loaded is None:
        return
    if options.sequential:
        raise cdnlab.InputError(
            "under loaded or flow timing, mininet sends each request at its own time. "
            "Drop sequential."
        )
    time_s = deployment.trace.time_s
    if (span_s := time_s[-1] - time_s[deployment.warmup]) > LONGEST_REPLAY_S:
        raise cdnlab.InputError(
            f"under loaded or flow timing, mininet follows the trace's clock, which would take "
            f"{span_s:,.0f} s. The limit is {LONGEST_REPLAY_S:,} s. Play fewer requests, as in "
            "--backend mininet,requests=500."
        )
