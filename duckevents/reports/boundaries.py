"""The outlines of areas, from GeoJSON (RFC 7946)."""

import json
import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from duckevents.reports.axis import Floats
from duckevents_udfs.data.errors import UsageError


class Area(NamedTuple):
    """A feature: the outer rings of its polygons, each of shape (points, 2), and its properties with its id."""

    rings: list[Floats]
    properties: dict[str, Any]

    @property
    def centre(self) -> Floats:
        """The middle of the box around its largest ring."""
        ring = max(self.rings, key=lambda ring: np.prod(np.ptp(ring, axis=0)))
        return (ring.min(axis=0) + ring.max(axis=0)) / 2


def read(given: str | os.PathLike[str] | Mapping[str, Any]) -> list[Area]:
    """The areas of a GeoJSON file, or of its content. Raises UsageError if there are none."""
    advice = "Give a GeoJSON file with Polygon or MultiPolygon features."
    try:
        content = json.loads(Path(given).expanduser().read_bytes()) if isinstance(given, str | os.PathLike) else given
        content = getattr(content, "__geo_interface__", content)
        features = content.get("features", [content])
        areas = [
            Area(
                [*_rings(feature.get("geometry", feature))],
                {"id": feature.get("id"), **(feature.get("properties") or {})},
            )
            for feature in features
        ]
    except OSError as error:
        raise UsageError(f"boundaries {given} cannot be read: {error.strerror}. {advice}") from None
    except json.JSONDecodeError as error:
        raise UsageError(f"boundaries are not valid GeoJSON, at line {error.lineno}: {error.msg}. {advice}") from None
    except (ValueError, TypeError, AttributeError, LookupError):
        problem = "they must be UTF-8, and hold features whose points are pairs of finite numbers"
        raise UsageError(f"boundaries are not valid GeoJSON: {problem}. {advice}") from None
    areas = [area for area in areas if area.rings]
    if not areas:
        raise UsageError(f"boundaries hold no polygons. {advice}")
    return areas


def by_key(areas: list[Area], keys: Collection[str]) -> dict[str, Area]:
    """The area of each location, by whichever property matches most of their keys."""
    wanted = {_plain(key): key for key in keys}
    best: dict[str, Area] = {}
    # A row number, such as OBJECTID, can match as well as the real key, so it only wins with more matches.
    names = dict.fromkeys(name for area in areas for name in area.properties)
    for name in sorted(names, key=lambda name: name.lower() in ("id", "fid", "objectid", "cartodb_id")):
        values = ((_plain(area.properties.get(name)), area) for area in areas)
        matched = {wanted[value]: area for value, area in values if value in wanted}
        best = max(best, matched, key=len)
    return best


def _rings(geometry: Mapping[str, Any] | None) -> Iterator[Floats]:
    if geometry is None:
        return
    for part in geometry.get("geometries", ()):
        yield from _rings(part)
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
        for outer, *_ in filter(None, polygons):
            ring = np.array([point[:2] for point in outer], np.float64)
            if ring.shape[1:] != (2,) or not np.isfinite(ring).all():
                raise ValueError
            yield ring


def _plain(key: Any) -> str:
    """Files differ in case, in leading zeros and in writing 32 as 32.0."""
    return str(key).strip().lower().removesuffix(".0").lstrip("0")
