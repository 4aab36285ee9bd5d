"""Where the drone should be over the next horizon: one small behaviour for each phase."""
