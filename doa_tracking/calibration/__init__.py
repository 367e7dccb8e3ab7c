"""Rig checks, and array poses from sound."""
