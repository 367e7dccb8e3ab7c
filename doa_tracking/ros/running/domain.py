"""A ROS domain that nobody else hears, for the demo, the tests and the benchmarks."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from doa_tracking.errors import UserError

_IDS = range(50, 101)  # people pick low ids, and higher ones use ports that Linux hands out to anyone


@contextmanager
def private_domain() -> Iterator[int]:
    """Keep the nodes started within, also in child processes, on this host and in a domain of their own."""
    with socket.socket(type=socket.SOCK_DGRAM) as claim:
        domain = _claim(claim)
        settings = {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_LOCALHOST_ONLY": "1" if os.environ.get("ROS_DISTRO") == "humble" else None,
            "ROS_STATIC_PEERS": None,
            "ROS_DISCOVERY_SERVER": None,
        }
        before = {name: os.environ.get(name) for name in settings}
        _export(settings)
        try:
            yield domain
        finally:
            _export(before)


def _claim(claim: socket.socket) -> int:
    """Hold a port that DDS leaves free in the domain's range, so that two runs never share a domain."""
    for domain in random.SystemRandom().sample(_IDS, len(_IDS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        try:
            claim.bind(("127.0.0.1", 7400 + 250 * domain + 5))
        except OSError:
            continue
        return domain
    raise UserError("found no free ROS domain on this host. Check that the loopback interface is up.")


def _export(settings: dict[str, str | None]) -> None:
    for name, value in settings.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
