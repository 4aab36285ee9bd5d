"""The simulator in simulated time: real agents, their vehicles and their network."""
