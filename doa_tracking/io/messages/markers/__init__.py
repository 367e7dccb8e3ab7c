"""What RViz and Foxglove draw: the room, arrays, rays, sources, uncertainty, trails and labels."""

from doa_tracking.io.messages.markers.drawing import Markers

__all__ = ["Markers"]
