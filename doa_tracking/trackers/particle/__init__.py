"""Blochberger and Zotter, "Particle-filter tracking of sounds for frequency-independent 3D audio rendering
from distributed B-format recordings", section 3."""

from doa_tracking.trackers.particle.particle_tracker import Particle

__all__ = ["Particle"]
