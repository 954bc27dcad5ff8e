"""From a source to a stored recording, with its scoring and events."""
