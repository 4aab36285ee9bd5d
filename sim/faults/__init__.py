"""What a rehearsal scripts: faults, orders and parameters, for both simulators."""
