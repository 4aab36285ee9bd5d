"""Vehicle model, observer, MPC and safety filter. Pure: no I/O, no clock."""
