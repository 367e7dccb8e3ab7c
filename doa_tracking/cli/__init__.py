"""The doa-tracking command: one file per verb."""
