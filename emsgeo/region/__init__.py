"""The region file. Nothing here loads the GIS stack, so a mistake is answered at once."""
