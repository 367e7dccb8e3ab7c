"""A signal per source, and the scene for a listener."""
