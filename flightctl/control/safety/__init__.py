"""Keeping apart: other drones' motion, the hard filter, and giving way."""
