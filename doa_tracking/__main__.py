"""`python -m doa_tracking` is `doa-tracking`."""

import sys

from doa_tracking.cli import main

sys.exit(main())
