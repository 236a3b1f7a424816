"""The processes of a running testbed, and how its first process gives them orders."""

import asyncio
import gc
import os
import time
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait
from typing import Any

import cdnlab
from cdnlab_testbed import linux
from cdnlab_testbed.event_loop import new_event_loop
from cdnlab_testbed.sandbox import Tell, as_fault, fork

START_S = 120.0
"""How long a process may take to start."""


class Service:
    """What a worker runs. Each order names one of its coroutines."""

    line: Connection
    _tasks: set["asyncio.Task[None]"]

    def serve(self, line: Connection) -> None:
        self.line, self._tasks = line, set()
        loop = new_event_loop()
        loop.set_exception_handler(lambda _, context: self._fail(context))
        loop.add_reader(line, lambda: self.spawn(self._obey(line.recv())))
        # uvloop has just made it non-blocking, which would cut a long answer short.
        os.set_blocking(line.fileno(), True)
        loop.run_forever()

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        """Start a task whose fault, if it has one, ends the run."""
        task = asyncio.create_task(self._guard(work))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def retire(self, last_word: object) -> None:
        """End this process, as planned."""
        self.line.send(("retired", last_word))
        os._exit(0)

    async def _guard(self, work: Coroutine[Any, Any, None]) -> None:
        try:
            await work
        except (Exception, SystemExit) as error:
            self._fail({"exception": error})

    async def _obey(self, order: str) -> None:
        answer = await getattr(self, order)()
        # What an order has set up stays, so no later collection need go through it.
        gc.freeze()
        self.line.send(("answer", answer))

    def _fail(self, context: dict[str, Any]) -> None:
        error = context.get("exception") or RuntimeError(context["message"])
        self.line.send(("fault", as_fault(error)))


@dataclass(frozen=True)
class _Worker:
    name: str
    expendable: bool


class WorkerPool:
    def __init__(self) -> None:
        self._workers: dict[Connection, _Worker] = {}
        self.lost: list[str] = []
        """The expendable workers that died or fell silent."""
        self.retired: dict[str, Any] = {}
        """The last word of each worker that ended as planned."""

    def start(
        self, name: str, network: int, make: Callable[[], Service], expendable: bool = False
    ) -> None:
        """Run a service in the network of the process `network`."""
        ours, theirs = Pipe()

        def work() -> None:
            linux.name_process(f"cdnlab-{name}")
            linux.join_network(network)
            linux.run_early()
            make().serve(theirs)

        # A collection would copy every shared page that holds an object, and stall the worker.
        gc.freeze()
        fork(work, theirs)
        self._workers[ours] = _Worker(name, expendable)

    def order(
        self,
        order: str,
        names: Iterable[str],
        patience_s: float | None = None,
        hear: Tell = lambda share: None,
    ) -> dict[str, Any]:
        """Return the answers of the named workers. A fault of any worker is raised."""
        wanted, answers = set(names), {}
        awaited = {line for line, worker in self._workers.items() if worker.name in wanted}
        for line in awaited:
            try:
                line.send(order)
            except ConnectionError:
                continue  # Reading the line will tell why.
        deadline = None if patience_s is None else time.monotonic() + patience_s
        while awaited := awaited & self._workers.keys():
            ready = wait(list(self._workers), deadline and deadline - time.monotonic())
            if not ready:
                for line in awaited:
                    self._lose(line)
            for line in [line for line in self._workers if line in ready]:
                kind, content = self._read(line)
                if kind == "progress":
                    hear(content)
                elif kind == "answer":
                    answers[self._workers[line].name] = content
                    awaited.discard(line)
        return answers

    def raise_any_fault(self) -> None:
        for line in [line for line in self._workers if line.poll()]:
            self._read(line)

    def _read(self, line: Connection) -> tuple[str, Any]:
        try:
            kind, content = line.recv()
        except (EOFError, ConnectionError):
            self._lose(line)
            return "lost", None
        if kind == "fault":
            raise content
        if kind == "retired":
            self.retired[self._workers.pop(line).name] = content
        return kind, content

    def _lose(self, line: Connection) -> None:
        worker = self._workers.pop(line)
        if not worker.expendable:
            raise cdnlab.PluginError(
                f'the testbed\'s process "{worker.name}" died or fell silent. Was memory short?'
            )
        self.lost.append(worker.name)
