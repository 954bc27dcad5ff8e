"""Sleep EEG for whole cohorts, out of core."""
