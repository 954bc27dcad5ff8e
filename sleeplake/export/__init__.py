"""Write signals and tables in formats that other programs read."""
