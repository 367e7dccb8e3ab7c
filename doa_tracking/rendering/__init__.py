"""Listening to what is tracked: a signal per source, and the scene at any place in the room.

This follows section 2 of Blochberger and Zotter, "Particle-filter tracking of sounds for
frequency-independent 3D audio rendering from distributed B-format recordings"; equation numbers
are theirs. Sound is made in half-overlapping frames, each for the geometry of its own moment. The
overlap cross-fades whatever changes, so nothing clicks.
"""
