"""Motion models and Bayesian filters: mathematics only."""
