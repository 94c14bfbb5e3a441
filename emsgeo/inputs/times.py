"""The service's own travel times."""

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from emsgeo.downloads import fetch
from emsgeo.journal import Journal
from emsgeo.region.settings import Region


def read_times(
    region: Region, zones: gpd.GeoDataFrame, sites: gpd.GeoDataFrame, journal: Journal
) -> NDArray[np.float64]:
    source = region.times
    assert source
    table = pd.read_csv(fetch(source, "times", journal), dtype=str)
    wide = table.pivot(index=source.zone[0], columns=source.site[0], values=source.minutes)
    wide = wide.reindex(index=zones["zone_id"], columns=sites["site_id"]).astype(float)
    return np.asarray(wide.fillna(np.inf) / source.divide_by)
