"""A subscription to someone else's topic, whose type and QoS are known only once it is published."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import rclpy.subscription
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from doa_tracking.msg import Audio
from doa_tracking.ros.nodes.rig_node import clock_seconds
from doa_tracking.ros.topics.rclpy_factory import message_class

POLL_S = 0.2
SLOW_POLL_S = 1.0
"""Once messages flow, or where they are kept for us, there is no hurry."""
DEPTH = 200


class MatchedSubscription:
    """Watches the topic's publishers, and subscribes anew whenever their type or QoS changes.

    `callback` takes the message, or for our own audio its bytes, and the ROS time at which it arrived.
    With an `expected` type it subscribes at once, so as not to miss a first message. With `latched` it also
    asks for the message that a transient-local publisher has kept.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        callback: Callable[[Any, float], None],
        expected: str | None = None,
        latched: bool = False,
    ) -> None:
        self.topic: str = node.resolve_topic_name(topic)
        self.problem = ""
        """Why nothing can arrive, with the mend."""
        self._node, self._callback, self._latched = node, callback, latched
        self._subscription: Any = None
        self._matched: tuple[str, bool, bool] | None = None
        self._name = topic
        # A steady clock, since simulated time stands still until the bag that we wait for plays.
        self._timer = node.create_timer(POLL_S, self._poll, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._poll()
        if expected and self._matched is None:
            self._subscribe(expected, reliable=True, durable=False)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._unsubscribe()

    def _poll(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        types = sorted({publisher.topic_type for publisher in publishers})
        self._timer.timer_period_ns = round(1e9 * (SLOW_POLL_S if types or self._latched else POLL_S))
        if not types:
            self.problem = (
                f"nothing publishes {self.topic}. Start its driver, or correct the topic in the rig."
            )
            return
        # The weaker policy is the one that every publisher can serve.
        offers = [publisher.qos_profile for publisher in publishers if publisher.topic_type == types[0]]
        reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        durable = self._latched and all(
            offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers
        )
        if (types[0], reliable, durable) != self._matched:
            self._subscribe(types[0], reliable, durable)
        if self._subscription is None:
            self.problem = (
                f"{self.topic} carries {types[0]}, which is not installed here. Source the driver's workspace"
                " before starting this node."
            )
        elif len(types) > 1:
            self.problem = f"{self.topic} is published as {' and '.join(types)}. Stop all but one driver."
        else:
            self.problem = ""

    def _subscribe(self, type_name: str, reliable: bool, durable: bool) -> None:
        self._unsubscribe()
        self._matched = (type_name, reliable, durable)
        try:
            message_type = message_class(type_name)
        except (ImportError, AttributeError):
            return
        qos = QoSProfile(
            depth=DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if durable else DurabilityPolicy.VOLATILE,
        )
        # Humble gives a callback no message info.
        with_info = hasattr(rclpy.subscription.Subscription, "CallbackType")
        receive: Any = self._receive if with_info else lambda message: self._receive(message, {})
        self._subscription = self._node.create_subscription(
            message_type, self._name, receive, qos, raw=message_type is Audio
        )

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _receive(self, message: Any, info: dict[str, Any]) -> None:
        received_ns = info.get("received_timestamp")
        queued = max(time.time_ns() - received_ns, 0) if received_ns else 0
        self._callback(message, clock_seconds(self._node) - queued * 1e-9)
