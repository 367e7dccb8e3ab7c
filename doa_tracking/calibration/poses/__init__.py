"""`doa-tracking calibrate`: the arrays' poses and clocks, from a walk."""
