"""A stand-in for PX4 that speaks its MAVLink, so that the full stack flies without it."""
