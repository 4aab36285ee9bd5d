"""Fitting settings to measurements."""
