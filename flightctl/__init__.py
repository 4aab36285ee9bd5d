"""Beamflock's flight software."""

import beamflock_base  # noqa: F401  # It explains a package that a user's file hides.
