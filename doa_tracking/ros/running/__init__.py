"""Which nodes a rig needs, and the process that they run in."""
