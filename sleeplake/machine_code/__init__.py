"""Keeping what numba compiles, and compiling it ahead when a wheel is built."""
