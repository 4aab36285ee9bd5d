"""Benchmarks of the MPC's solver. docs/performance.md gives the method."""
