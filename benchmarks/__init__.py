"""Measurements of speed, memory and agreement, on simulated nights."""
