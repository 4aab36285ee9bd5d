"""Readers of the files that `path = "FILE"` may name."""
