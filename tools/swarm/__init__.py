"""What a large swarm costs, against release 0.1.0. docs/performance.md gives the method."""
