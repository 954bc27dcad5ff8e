"""Keeping what numba compiles, and compiling it ahead of the first run."""
