"""Tracks in the terminal and in RViz."""
