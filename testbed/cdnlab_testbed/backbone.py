"""The network between the hosts, in either link mode. Use it inside the sandbox only."""

from collections import deque
from collections.abc import Sequence
from functools import partial
from multiprocessing import Pipe
from typing import Any

import cdnlab
from cdnlab_testbed.delay_line import DelayLine
from cdnlab_testbed.layout import Layout
from cdnlab_testbed.link_control import History, LinkControl
from cdnlab_testbed.options import Options
from cdnlab_testbed.routers import Routers, RouterService
from cdnlab_testbed.wiring import CORE, Wiring
from cdnlab_testbed.workers import START_S, WorkerPool

LINE = "line"


class Backbone:
    """Make it before the other workers: any one of them may then change its links.

    With `interactive`, it is built for changes that the scenario does not have.
    """

    def __init__(
        self,
        layout: Layout,
        deployment: cdnlab.Deployment,
        options: Options,
        pool: WorkerPool,
        interactive: bool = False,
    ) -> None:
        self._due = deque(deployment.link_changes)
        self.wiring = wiring = Wiring(layout, options, deployment.loaded)
        self.routers: Routers | None = None
        self._line, theirs = Pipe()
        control = LinkControl(layout, theirs)
        if options.links == "netem":
            self.routers = routers = Routers(wiring, options.buffer, interactive)
            wiring.configure_hosts()
            any_host = wiring.pid(layout.hosts[0].name)
            pool.start("routers", any_host, partial(RouterService, control, routers))
        else:
            wiring.join_by_core()
            wiring.configure_hosts()
            line = partial(DelayLine, control, options.buffer, deployment.seed)
            pool.start(LINE, wiring.pid(CORE), line)
            pool.order("report", [LINE], START_S)
        theirs.close()

    def advance(self, request: int) -> None:
        """Make the scenario's changes that come before this request."""
        due, changes = self._due, []
        while due and due[0].request <= request:
            changes.append(due.popleft())
        if changes:
            self.change(changes)

    def change(self, changes: Sequence[cdnlab.LinkChange]) -> None:
        """Return once the links are changed, and traffic takes its new paths."""
        self._ask(changes)

    def changes_made(self) -> History:
        history: History = self._ask([])
        return history

    def _ask(self, changes: Sequence[cdnlab.LinkChange]) -> Any:
        try:
            self._line.send(changes)
            return self._line.recv()
        except (EOFError, ConnectionError):
            raise cdnlab.PluginError("the process that runs the testbed's links died.") from None
