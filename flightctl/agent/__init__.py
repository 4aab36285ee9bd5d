"""One drone's decisions, from inputs to outputs. Pure: no I/O, no clock."""
