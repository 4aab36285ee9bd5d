"""Emulated arrays."""
