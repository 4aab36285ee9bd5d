"""The operator of a rehearsal, in either simulator. Time is an argument; no I/O."""
