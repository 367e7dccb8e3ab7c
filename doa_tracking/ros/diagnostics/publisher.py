"""Publishing /diagnostics, and logging each change in it."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from doa_tracking.kernels.dispatch import slow_path
from doa_tracking.ros.diagnostics.file_ends import FileEnds
from doa_tracking.ros.diagnostics.status import Level, Status
from doa_tracking.ros.nodes.rig_node import RigNode

PERIOD_S = 1.0
START_UP_S = 5.0
"""While the other nodes start, their silence is no news."""

_said: set[str] = set()  # nodes that share a process share its kernels, so one of them says it


class Diagnostics:
    def __init__(self, node: RigNode, collect: Callable[[], Iterable[Status]], kernels: bool = False) -> None:
        """With `kernels`, it also says if these run the slow way."""
        slow = slow_path() if kernels else ""
        self._standing = [Status("kernels", Level.OK, slow)] if slow else []  # slow, but no fault
        if slow and slow not in _said:
            _said.add(slow)
            node.get_logger().warning(slow)
        self._node, self._collect = node, collect
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._log_from = time.monotonic() + START_UP_S
        self._ends = FileEnds(node)
        self._logged: dict[str, str] = {}
        node.every(PERIOD_S, self._report)

    def _report(self) -> None:
        statuses = [self._unless_ended(status) for status in self._collect()] + self._standing
        if self._publisher.get_subscription_count():
            message = DiagnosticArray(status=[self._convert(status) for status in statuses])
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)
        if self._ends.reason(""):  # a bag that resumes needs its start-up too
            self._log_from = time.monotonic() + START_UP_S
        if time.monotonic() >= self._log_from:
            for status in statuses:
                self._log_change(status)

    def _unless_ended(self, status: Status) -> Status:
        reason = self._ends.reason(status.array)
        return replace(status, level=Level.OK, message=reason) if reason else status

    def _convert(self, status: Status) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=bytes([status.level]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {status.name}",
            message=status.message,
            hardware_id=status.array,
            values=[
                KeyValue(key=key, value=f"{value:.1f}" if isinstance(value, float) else str(value))
                for key, value in status.values.items()
            ],
        )

    def _log_change(self, status: Status) -> None:
        # A delay that grows is still the same fault.
        gist = re.sub(r"-?\d+\.\d+", "", status.message) if status.level else ""
        if gist == self._logged.get(status.name, ""):
            return
        self._logged[status.name] = gist
        if status.level:
            self._node.get_logger().warning(f"{status.name}: {status.message}")
        elif not self._ends.reason(status.array):
            self._node.get_logger().info(f"{status.name}: fine again.")
