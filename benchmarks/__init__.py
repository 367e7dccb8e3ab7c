"""Benchmarks: each module runs alone and prints Markdown tables."""
