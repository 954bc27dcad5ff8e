"""Recipes, and running them over the recordings of a lake."""
