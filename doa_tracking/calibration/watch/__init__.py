"""How well the sound fits the rig. `track` and the nodes watch it, and `check` asks it first."""
