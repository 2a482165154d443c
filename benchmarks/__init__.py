"""Measurements of speed, memory and quality, each against a baseline from the same run."""
