"""Beamflock's flight software."""
