"""From OpenStreetMap to driving times."""
