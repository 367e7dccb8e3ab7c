"""From all arrays' frames to tracks: time ordering and stepping, for the nodes and offline alike."""

from doa_tracking.fusion.frame_counts import ArrayStats, FusionStats
from doa_tracking.fusion.fusion import MAX_LAG_S, Fusion

__all__ = ["MAX_LAG_S", "ArrayStats", "Fusion", "FusionStats"]
