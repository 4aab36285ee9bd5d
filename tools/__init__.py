"""Benchmarks and repository scripts. Not installed."""
