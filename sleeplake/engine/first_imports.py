"""Importing scikit-learn or joblib from a task."""

import threading

one_at_a_time = threading.Lock()
"""Hold it around the import. Their modules import each other in circles, so two threads that
enter at different ones can each find the other's half made."""
