"""After the flight: report, export and calibration."""
