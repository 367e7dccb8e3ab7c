"""The default tracker: every candidate of every array weighs in on every track."""

from doa_tracking.trackers.consensus.consensus import Consensus

__all__ = ["Consensus"]
