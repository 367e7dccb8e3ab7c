"""Plugins that turn directions into tracks."""
