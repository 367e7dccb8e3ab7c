"""Each paper's claim, and all the methods side by side."""
