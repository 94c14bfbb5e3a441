"""Geography for ambulance planning: region files, roads, zones, travel times and results."""
