"""Analysis and pictures: the flight report, calibration, and drawings of missions and sweeps."""
