"""Plugins that turn audio into directions."""
