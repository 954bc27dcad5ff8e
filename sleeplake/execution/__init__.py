"""Where work runs: threads, processes and clusters, with their memory and progress."""
