"""The network as the graph that osmnx users know."""

import networkx as nx
import numpy as np

from emsgeo.roads.network import Network


def to_networkx(network: Network) -> nx.MultiDiGraph:
    """A simplified graph in osmnx's conventions: metres, km/h and seconds, with OSM's ids."""
    import osmnx as ox

    graph = nx.MultiDiGraph(crs="epsg:4326", simplified=True)
    ends = np.concatenate([network.first[:-1], network.last])
    # The ends of a closed stretch are no OSM nodes, so they are numbered below all that are.
    made = min(network.node_osmid.min(), 0) - 1 - np.arange(network.nodes)
    osmid = np.where(network.node_osmid == 0, made, network.node_osmid)
    nodes = osmid[np.concatenate([network.tail, network.head])]
    graph.add_nodes_from(
        (node, {"x": x, "y": y})
        for node, (x, y) in zip(nodes.tolist(), network.lonlat[ends].tolist(), strict=True)
    )
    segments = network.ways.iloc[network.way].rename(columns={"kph": "speed_kph"})
    segments = segments.assign(
        length=network.length_m, geometry=network.lines(), closed=network.closed
    )
    for (tail, head), edge in zip(
        nodes.reshape(2, -1).T.tolist(), segments.to_dict("records"), strict=True
    ):
        if edge.pop("closed"):
            continue
        for tag in ("bridge", "tunnel"):
            edge[tag] = "yes" if edge[tag] else ""
        edge = {key: value for key, value in edge.items() if value != ""}
        graph.add_edge(tail, head, **edge, reversed=False)
        if not edge["oneway"]:
            graph.add_edge(
                head, tail, **edge | {"geometry": edge["geometry"].reverse()}, reversed=True
            )
    nx.set_node_attributes(graph, ox.stats.count_streets_per_node(graph), "street_count")
    return ox.routing.add_edge_travel_times(graph)
