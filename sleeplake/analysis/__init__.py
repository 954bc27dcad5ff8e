"""Functions from labelled data to labelled data. Nothing here knows of a lake."""
