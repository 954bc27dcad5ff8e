"""Files from outside, read into plain descriptions. Nothing here knows of a lake."""
