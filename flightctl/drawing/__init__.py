"""Pictures of missions and of bench sweeps."""
