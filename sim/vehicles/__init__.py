"""What flies: the plant, the PX4 stand-in, and real PX4 with the links to it."""
