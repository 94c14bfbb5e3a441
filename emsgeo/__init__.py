"""Geography for ambulance planning: region files, roads, zones, travel times and results."""

from emsgeo.errors import EmsgeoError, InputError
from emsgeo.region.loading import load_region

__all__ = ["EmsgeoError", "InputError", "load_region"]
