"""The map: reading GeoJSON, simplifying it, and what the page shows of it."""

import json
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from report.surveys import BY_REGION, MAPPED, counts, feature, geojson, publish, squares, words

from seropool.config import parse_config
from seropool.errors import ConfigError, DataError
from seropool.report import rendering
from seropool.report.map import geojson as reading
from seropool.report.map import shapes
from seropool.report.map.shapes import read_areas

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]


def areas_of(tmp_path, content, name_property="name"):
    path = tmp_path / "areas.geojson"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_areas(path, name_property)


def rings(area):
    numbers = (re.findall(r"-?\d+", ring) for ring in area.path.split("z")[:-1])
    return [np.array(ring, int).reshape(-1, 2).cumsum(axis=0) for ring in numbers]


def section(page):
    return re.search(r'<section id="map">.*?</section>', page.read_text("utf-8"), re.S)[0]


def fills(page):
    """Each area's fill on the maps of the estimate, the lower limit and the upper limit."""
    html = section(page)
    names = dict(re.findall(r'<use href="#area-(\d+)"[^>]*><title>([^:]*):', html))
    found = {name: [] for name in names.values()}
    for number, fill in re.findall(r'<use href="#area-(\d+)" class="([^"]*)"', html):
        found[names[number]].append(fill)
    return found


def test_every_shade_is_the_one_that_the_key_gives_its_figure(example):
    key = re.findall(r'<rect class="(shade-\d)"[^>]*/></svg>([^<]*)', section(example.page))
    ranges = {}
    for fill, text in key:
        ends = [float(end) / 100 for end in re.findall(r"[\d.]+", text)]
        ranges[fill] = [0, *ends] if "Under" in text else [*ends, 1] if "more" in text else ends
    table, drawn = example.table("prevalence.csv"), fills(example.page)
    regions = table[table.age_group.isna() & table.region.notna()]
    assert len(regions) == 4 and len(ranges) == len(key) >= 4
    for row in regions.itertuples():
        for fill, value in zip(
            drawn[row.region], (row.estimate, row.lower, row.upper), strict=True
        ):
            assert ranges[fill][0] <= value < ranges[fill][1]
    assert drawn["Outer Isles"] == ["unsampled"] * 3
    assert "Not sampled" in words(example.page, "map")


def test_shades_darken_by_steps_that_grey_print_keeps():
    css = (Path(rendering.__file__).parent / "templates/styles/map.css").read_text("utf-8")
    colours = np.array([[*bytes.fromhex(c)] for c in re.findall(r"shade-\d { fill: #(\w+)", css)])
    luminance = ((colours / 255 + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722]
    lightness = 116 * np.cbrt(luminance) - 16  # CIE L*
    assert len(lightness) == 7 and all(a - b > 8 for a, b in pairwise(lightness))


def test_names_match_despite_accents_and_the_rest_are_listed(tmp_path):
    rows = counts(5, 50, 10, region=["Liège", "7", "Atlantis", "sud"])
    names = ["LIEGE", 7.0, "Sud", "SUD", "Namur"]
    page = publish(tmp_path, rows, areas=squares(names), **MAPPED).page
    drawn = {name: found[0].split("-")[0] for name, found in fills(page).items()}
    assert drawn == {"LIEGE": "shade", "7": "shade"} | dict.fromkeys(names[2:], "unsampled")
    assert "2 names in the data match no area of the map Not drawn: Atlantis and sud." in words(
        page, "unmatched"
    )
    assert "Not sampled, or not matched" in words(page, "map")


def test_a_suppressed_row_cannot_be_recovered_from_the_map(tmp_path):
    """Surveys that differ only in which hidden area has which count give the very same map."""
    names = [*"ABCDEFG"]

    def mapped(folder, hidden, suppress_below):
        rows = counts(5, 90, [*hidden, 20, 25, 31, 40], region=names)
        settings = BY_REGION | {"report": MAPPED["report"] | {"suppress_below": suppress_below}}
        return publish(tmp_path / folder, rows, areas=squares(names), **settings).page

    one, other = mapped("one", [1, 4, 3], 5), mapped("other", [4, 2, 2], 5)
    assert section(one) == section(other)
    drawn = fills(one)
    assert [drawn[name] for name in "ABC"] == [["suppressed"] * 3] * 3
    assert drawn["G"][0].startswith("shade")
    assert section(mapped("a", [1, 4, 3], None)) != section(mapped("b", [4, 2, 2], None))


def test_simplifying_keeps_to_the_outline_and_to_the_limit(tmp_path, monkeypatch):
    turn = np.linspace(0, 2 * np.pi, 20_000)
    radius = 1e5 * (1 + 0.05 * np.sin(60 * turn))
    outline = np.column_stack([radius * np.cos(turn), radius * np.sin(turn)])
    content = geojson([feature("A", "Polygon", [outline.tolist()])])
    drawing = areas_of(tmp_path, content)
    (ring,) = rings(drawing.areas[0])
    flipped = outline * [1, -1]
    true = (flipped - flipped.min(axis=0)) * np.ptp(ring[:, 0]) / np.ptp(outline[:, 0]) + 28
    start, chord = ring @ [1, 1j], (np.roll(ring, -1, axis=0) - ring) @ [1, 1j]
    offset = (true[::20] @ [1, 1j])[:, None] - start
    distance = np.abs(offset - (offset / chord).real.clip(0, 1) * chord).min(axis=1)
    assert distance.max() < 3 and 300 < len(ring) < 1500  # of 2,000 across the map
    monkeypatch.setattr(shapes, "MAX_POINTS", 200)
    assert 100 < len(rings(areas_of(tmp_path, content).areas[0])[0]) <= 200


def test_degrees_keep_their_shape_at_any_latitude_and_across_180(tmp_path):
    box = [[179, 59.5], [-179, 59.5], [-179, 60.5], [179, 60.5, 12.0]]
    drawing = areas_of(tmp_path, geojson([feature("A", "Polygon", [box])]))
    assert drawing.width == pytest.approx(drawing.height, rel=0.01)


def test_holes_parts_points_and_specks_are_all_drawn(tmp_path):
    big, hole = (np.array(SQUARE) * side + shift for side, shift in ((10, 0), (4, 3)))
    features = [
        feature("ring", "Polygon", [big.tolist(), hole.tolist()]),
        feature("ring", "MultiPolygon", [[(np.array(SQUARE) + 11).tolist()]]),
        feature("trap", "Point", [5, 5]),
        feature("speck", "Polygon", [(np.array(SQUARE) / 1e4).tolist()]),
        feature("road", "LineString", SQUARE),
        {"type": "Feature", "properties": None, "geometry": None},
    ]
    ring, *dots = areas_of(tmp_path, geojson(features)).areas
    outer, inner, _ = rings(ring)
    assert [dot.name for dot in dots] == ["trap", "speck"] and all("a" in d.path for d in dots)
    x = ring.spot[0]
    assert outer[:, 0].min() < x < outer[:, 0].max()
    assert not inner[:, 0].min() < x < inner[:, 0].max()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"type":\n"FeatureCollection", "feat', "line 2, column 22: this is not valid JSON"),
        ("", "not valid JSON"),
        (b'{"name": "Li\xe8ge"}', "not in UTF-8"),
        (b"PK\x03\x04", "zip, shapefile"),
        ("[" * 100_000, "is not GeoJSON"),
        ('{"type": "Topology"}', "is TopoJSON"),
        ("[1]", "has no GeoJSON FeatureCollection"),
        (geojson([]), "no polygon or point"),
        (geojson([feature("A", "Polygon", [SQUARE]), 3]), "feature 2: it is not a valid"),
        (geojson([feature("A", "Polygon", SQUARE)]), r"feature 1 \('A'\)"),
        (geojson([feature("A", "Circle", [SQUARE])]), "feature 1"),
        (geojson([feature("A", "Point", ["1", "2"])]), "pairs of numbers"),
        (geojson([feature("A", "Point", [float("nan"), 2])]), "pairs of numbers"),
        (squares("A").replace('"name"', '"NAME_1"'), "property` to one of: 'NAME_1'"),
        (squares("ABCD"), "4 areas, and a map may have 3"),
        (json.dumps("x" * 200_000), "201 kB, and a map may have 200 kB"),
    ],
    ids=lambda value: "" if len(value) > 45 else None,
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(reading, "MAX_MAP_AREAS", 3)
    monkeypatch.setattr(reading, "MAX_MAP_BYTES", 200_000)
    with pytest.raises(DataError, match=message) as raised:
        areas_of(tmp_path, content)
    assert "areas.geojson" in str(raised.value)


@pytest.mark.parametrize(
    ("strata", "stratum"), [([], None), (["region", "sex"], None), (["region"], "province")]
)
def test_the_config_must_say_which_column_names_the_areas(strata, stratum):
    with pytest.raises(ConfigError, match=r"report\.map"):
        parse_config({"strata": strata, "report": {"map": {"file": "a", "stratum": stratum}}})
