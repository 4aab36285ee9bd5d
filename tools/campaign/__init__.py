"""Seeded whole flights in the conditions of a real field, to try to break the safety layer."""
