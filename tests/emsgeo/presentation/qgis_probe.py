"""Run by the system's Python: what real QGIS makes of some runs. JSON in, JSON out.

In: by name, a run's `folder` and the `probes`, each a layer's name and a longitude and latitude.
"""

import json
import os
import sys


def describe(core, layer):
    """The legend, and for each feature the labels of the rules that draw it and its own label."""
    facts = {
        "valid": layer.isValid(),
        "source": layer.source(),
        "unaliased": [f.name() for f in layer.fields() if not f.alias() and f.name() != "fid"],
        "aliases": layer.attributeAliases(),
    }
    if not layer.isSpatial():
        return facts
    renderer, context = layer.renderer().clone(), core.QgsRenderContext()
    values = core.QgsExpressionContext(
        core.QgsExpressionContextUtils.globalProjectLayerScopes(layer)
    )
    context.setExpressionContext(values)
    names = {item.ruleKey(): item.label() for item in renderer.legendSymbolItems()}
    label = layer.labelsEnabled() and core.QgsExpression(layer.labeling().settings().fieldName)
    drawable = {
        item.ruleKey()
        for item in renderer.legendSymbolItems()
        if int(item.symbol().type()) == layer.geometryType()
    }
    renderer.startRender(context, layer.fields())
    rules, labels = [], []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        keys = renderer.legendKeysForFeature(feature, context)
        rules.append(sorted(names[key] for key in keys if key in drawable))
        labels.append((label and label.evaluate(context.expressionContext())) or None)
    renderer.stopRender(context)
    return facts | {"legend": list(names.values()), "rules": rules, "labels": labels}


def colour_at(core, layers, crs, lonlat):
    """The middle pixel of a map 400 m across."""
    from qgis.PyQt.QtCore import QSize

    project = core.QgsProject.instance()
    degrees = core.QgsCoordinateReferenceSystem("EPSG:4326")
    at = core.QgsCoordinateTransform(degrees, crs, project).transform(*lonlat)
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(crs)
    settings.setOutputSize(QSize(201, 201))
    settings.setOutputDpi(600)
    settings.setExtent(core.QgsRectangle(at.x() - 200, at.y() - 200, at.x() + 200, at.y() + 200))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage().pixelColor(100, 100).name()


def by_name(layers):
    found = {}
    for layer in layers:
        found.setdefault(layer.source().split("|")[1].removeprefix("layername="), []).append(layer)
    return found


def inspect(core, folder, probes):
    from qgis.gui import QgsMapCanvas

    project, canvas = core.QgsProject.instance(), QgsMapCanvas()
    # Under this name it takes the project's view, as the desktop's does.
    canvas.setObjectName("theMapCanvas")
    opened = project.read(f"{folder}/plan.qgz")
    crs, tree = project.crs(), project.layerTreeRoot()
    parts = (
        core.QgsProviderRegistry.instance()
        .providerMetadata("ogr")
        .querySublayers(f"{folder}/plan.gpkg", core.Qgis.SublayerQueryFlag.ResolveGeometryType)
    )
    ways = {
        "project": by_name(node.layer() for node in tree.findLayers()),
        "dragged": by_name(
            core.QgsVectorLayer(part.uri()) for part in parts if part.name() != "layer_styles"
        ),
    }
    degrees = core.QgsCoordinateReferenceSystem("EPSG:4326")
    view = project.viewSettings().defaultViewExtent()
    on_canvas = canvas.mapSettings().extent().toString() == view.toString()
    view = core.QgsCoordinateTransform(crs, degrees, project).transformBoundingBox(view)
    return {
        "opened": opened and on_canvas,
        "title": project.title(),
        "crs": crs.authid(),
        "view": [view.xMinimum(), view.yMinimum(), view.xMaximum(), view.yMaximum()],
        "groups": [group.name() for group in tree.findGroups()],
        **{
            way: {name: [describe(core, layer) for layer in own] for name, own in layers.items()}
            for way, layers in ways.items()
        },
        "colours": {
            way: [colour_at(core, layers[name], crs, place) for name, place in probes]
            for way, layers in ways.items()
        },
    }


def main():
    from qgis import core

    application = core.QgsApplication([], True)
    application.initQgis()
    found = {name: inspect(core, **asked) for name, asked in json.load(sys.stdin).items()}
    print(json.dumps(found), flush=True)
    # QGIS may crash while Python frees its objects.
    os._exit(0)


if __name__ == "__main__":
    main()
