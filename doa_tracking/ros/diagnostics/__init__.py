"""What the nodes say on /diagnostics."""
