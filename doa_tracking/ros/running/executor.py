"""A single-threaded executor that keeps its wait set.

rclpy's own gathers every entity of every node anew, twice per callback, and wraps each callback in a task.
That costs more than the tracking does. This one serves what our nodes have: subscriptions, timers, guard
conditions, services and QoS events, with plain functions as their callbacks.
"""

from __future__ import annotations

import inspect
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from rclpy.executors import Executor
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.waitable import NumberOfEntities

from doa_tracking.ros.running.idle import IDLE

EVENTS_S = 2.0
"""QoS events are only warnings, and there are many sources of them, so they are looked for this seldom."""


class LeanExecutor(Executor):
    def __init__(self) -> None:
        self._changed = True
        super().__init__()
        self._in_use = ExitStack()
        self._ready: deque[Callable[[], None]] = deque()
        self._adders: list[tuple[Callable[[Any], int], Any]] = []
        self._servers: dict[str, dict[int, Callable[[], None]]] = {}
        self._wait_set: Any = None
        self._events_at = time.monotonic() + EVENTS_S

    def add_node(self, node: Any) -> bool:
        self._changed = True
        return bool(super().add_node(node))

    def wake(self) -> None:
        """A node calls this when it gains or loses an entity, which ours do only in this thread."""
        self._changed = True

    def shutdown(self, timeout_sec: float | None = None) -> bool:
        self._release()
        return bool(super().shutdown(timeout_sec))

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Run one callback, if one is ready in time."""
        if not self._ready:
            self._wait(-1 if timeout_sec is None else math.ceil(timeout_sec * 1e9))
        if self._ready:
            IDLE.clear()
            try:
                self._ready.popleft()()
            finally:
                IDLE.set()

    def _wait(self, timeout_ns: int) -> None:
        if self._changed:
            self._gather()
        self._wait_set.clear_entities()
        for add, handle in self._adders:
            add(handle)
        self._wait_set.wait(timeout_ns)
        for kind, servers in self._servers.items():
            self._ready.extend([servers[pointer] for pointer in self._wait_set.get_ready_entities(kind)])
        if time.monotonic() >= self._events_at:
            self._events_at = time.monotonic() + EVENTS_S
            self._ready.append(self._serve_events)

    def _gather(self) -> None:
        self._release()
        self._changed, nodes = False, sorted(self.get_nodes(), key=lambda node: node.get_name())
        kinds: dict[str, tuple[Callable[[Any], Callable[[], None]], list[Any]]] = {
            "subscription": (self._subscription_server, [each for n in nodes for each in n.subscriptions]),
            "guard_condition": (lambda guard: guard.callback, [each for n in nodes for each in n.guards]),
            "timer": (lambda timer: partial(_serve_timer, timer), [each for n in nodes for each in n.timers]),
            "service": (
                lambda one: partial(_serve_service, one),
                [each for n in nodes for each in n.services],
            ),
        }
        subscriptions, guards, timers, services = (len(entities) for _, entities in kinds.values())
        self._wait_set = _rclpy.WaitSet(subscriptions, guards, timers, 0, services, 0, self.context.handle)
        self._in_use.callback(self._wait_set.destroy_when_not_in_use)
        self._adders, self._servers = [], {}
        for kind, (server, entities) in kinds.items():
            for entity in entities:
                # While it is in use, destroying an entity only takes it from its node.
                self._in_use.enter_context(entity.handle)
                self._adders.append((getattr(self._wait_set, f"add_{kind}"), entity.handle))
                self._servers.setdefault(kind, {})[entity.handle.pointer] = server(entity)

    def _release(self) -> None:
        self._ready.clear()
        self._in_use.close()

    def _subscription_server(self, subscription: Any) -> Callable[[], None]:
        try:
            inspect.signature(subscription.callback).bind(None)
            arguments = 1
        except TypeError:  # it also takes the message's info
            arguments = 2

        def serve() -> None:
            if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
                subscription.callback(*taken[:arguments])

        return serve

    def _serve_events(self) -> None:
        waitables = [waitable for node in self.get_nodes() for waitable in node.waitables]
        count = sum((waitable.get_num_entities() for waitable in waitables), NumberOfEntities()).num_events
        if not count:
            return
        wait_set = _rclpy.WaitSet(0, 0, 0, 0, 0, count, self.context.handle)
        with ExitStack() as stack:
            stack.callback(wait_set.destroy_when_not_in_use)
            wait_set.clear_entities()
            for waitable in waitables:
                waitable.add_to_wait_set(wait_set)
            wait_set.wait(0)
            ready = [waitable for waitable in waitables if waitable.is_ready(wait_set)]
        for waitable in ready:
            with suppress(StopIteration):  # a coroutine that awaits nothing
                waitable.execute(waitable.take_data()).send(None)


def _serve_timer(timer: Any) -> None:
    if timer.handle.is_timer_ready():  # a callback before it may have cancelled it
        timer.handle.call_timer()
        timer.callback()


def _serve_service(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request) or (None, None)
    if header is not None:
        service.send_response(service.callback(request, service.srv_type.Response()), header)
