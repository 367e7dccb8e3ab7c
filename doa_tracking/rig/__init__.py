"""The rig file, presets and poses."""
