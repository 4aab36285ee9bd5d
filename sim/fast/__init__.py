"""The fast simulator: every drone's real agent, in simulated time."""
