"""MCAP flight logs."""
