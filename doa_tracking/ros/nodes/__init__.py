"""One file per node, and what they share."""
