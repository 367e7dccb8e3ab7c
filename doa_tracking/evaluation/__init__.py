"""Scores and plots of tracks against truth."""
