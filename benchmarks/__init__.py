"""Measurements of speed, memory and quality of plan. They are not part of the package."""
