"""A lake on disk or in an object store: its files, manifests and arrays."""
