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

from doa_tracking.ros.running.idle import IDLE

SERVICES_S, EVENTS_S = 0.1, 2.0
"""Each node has many of both, and they are seldom ready, so they are looked at no more often than this."""

Server = Callable[[], None]
Entities = dict[str, list[tuple[Any, Server]]]
"""By their kind, each with what serves it."""


class LeanExecutor(Executor):
    def __init__(self) -> None:
        self._changed = True
        super().__init__()
        self._in_use = ExitStack()
        self._ready: deque[Server] = deque()
        self._services_at = self._events_at = 0.0

    def add_node(self, node: Any) -> bool:
        self._changed = True
        return bool(super().add_node(node))

    def wake(self) -> None:
        """A node calls this when it gains or loses an entity, which ours do only in this thread."""
        self._changed = True

    def shutdown(self, timeout_sec: float | None = None) -> bool:
        self._in_use.close()
        return bool(super().shutdown(timeout_sec))

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Run one callback, if one is ready in time."""
        if not self._ready:
            self._wait(SERVICES_S if timeout_sec is None else timeout_sec)
        if self._ready:
            IDLE.clear()
            try:
                self._ready.popleft()()
            finally:
                IDLE.set()

    def _wait(self, timeout: float) -> None:
        if self._changed:
            self._gather()
        self._ready.extend(self._frequent.ready(timeout))
        if (now := time.monotonic()) >= self._services_at:
            self._services_at = now + SERVICES_S
            self._ready.append(lambda: self._ready.extend(self._services.ready(0)))
        if now >= self._events_at:
            self._events_at = now + EVENTS_S
            self._ready.append(self._serve_events)

    def _gather(self) -> None:
        self._in_use.close()
        self._changed, nodes = False, self.get_nodes()
        frequent: Entities = {
            "subscription": [(each, _subscription_server(each)) for n in nodes for each in n.subscriptions],
            "guard_condition": [(each, each.callback) for n in nodes for each in n.guards],
            "timer": [(each, partial(_serve_timer, each)) for n in nodes for each in n.timers],
        }
        # A wait set must not be empty.
        frequent["guard_condition"].append((self._guard, lambda: None))
        services: Entities = {
            "service": [(each, partial(_serve_service, each)) for n in nodes for each in n.services]
        }
        self._frequent, self._services = (
            _Waits(self.context, each, self._in_use) for each in (frequent, services)
        )

    def _serve_events(self) -> None:
        waitables = [waitable for node in self.get_nodes() for waitable in node.waitables]
        count = sum(waitable.get_num_entities().num_events for waitable in waitables)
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


class _Waits:
    """A wait set. Closing `in_use` lets go of its entities."""

    def __init__(self, context: Any, entities: Entities, in_use: ExitStack) -> None:
        kinds = ("subscription", "guard_condition", "timer", "client", "service", "event")
        self._wait_set = _rclpy.WaitSet(*(len(entities.get(kind, ())) for kind in kinds), context.handle)
        in_use.callback(self._wait_set.destroy_when_not_in_use)
        self._adders: list[tuple[Callable[[Any], int], Any]] = []
        self._servers: dict[str, dict[int, Server]] = {}
        for kind, served in entities.items():
            for entity, server in served:
                # While it is in use, destroying an entity only takes it from its node.
                in_use.enter_context(entity.handle)
                self._adders.append((getattr(self._wait_set, f"add_{kind}"), entity.handle))
                self._servers.setdefault(kind, {})[entity.handle.pointer] = server

    def ready(self, timeout: float) -> list[Server]:
        if not self._adders:
            return []
        wait_set = self._wait_set
        wait_set.clear_entities()
        for add, handle in self._adders:
            add(handle)
        wait_set.wait(math.ceil(timeout * 1e9))
        return [own[key] for kind, own in self._servers.items() for key in wait_set.get_ready_entities(kind)]


def _subscription_server(subscription: Any) -> Server:
    try:
        inspect.signature(subscription.callback).bind(None)
        arguments = 1
    except TypeError:  # it also takes the message's info
        arguments = 2

    def serve() -> None:
        if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            subscription.callback(*taken[:arguments])

    return serve


def _serve_timer(timer: Any) -> None:
    if timer.handle.is_timer_ready():  # a callback before it may have cancelled it
        timer.handle.call_timer()
        timer.callback()


def _serve_service(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request) or (None, None)
    if header is not None:
        service.send_response(service.callback(request, service.srv_type.Response()), header)
