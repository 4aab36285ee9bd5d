"""Talking to radios: the serial protocol, text consoles, codebooks and the bridge."""
