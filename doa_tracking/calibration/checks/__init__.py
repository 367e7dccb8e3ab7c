"""`doa-tracking check`: faults in a rig, from its sound."""
