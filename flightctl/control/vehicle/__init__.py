"""How the airframe answers a setpoint: its model, and the observer that adapts it."""
