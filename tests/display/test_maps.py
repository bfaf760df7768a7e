import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps, pyplot
from scipy.spatial.distance import pdist

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.display._plots._maps import CENTRES
from tests.residency.residency_example import small_tables

JAPAN = rm.datasets.prefectures()
LOW, HIGH = (colormaps["YlGnBu"](end, bytes=True)[:3] for end in (0.0, 1.0))
GREY, WHITE = (221, 221, 221), (255, 255, 255)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def assert_colours(ax, points, expected):
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    across, up = ax.transData.transform(points).astype(int).T
    np.testing.assert_allclose(picture[up, across, :3], np.array(expected, float), atol=1)


def square(west, size=1.0, south=0.0):
    return [
        [west, south],
        [west + size, south],
        [west + size, south + size],
        [west, south + size],
        [west, south],
    ]


def collection(*features):
    return {
        "type": "FeatureCollection",
        "features": [
            {"properties": properties, "geometry": {"type": "Polygon", "coordinates": rings}}
            for properties, rings in features
        ],
    }


def test_tiles_do_not_overlap_and_lie_as_the_prefectures_do():
    assert pdist(CENTRES / [1.3, 1], "chebyshev").min() > 0.999
    assert np.corrcoef(CENTRES[:, 0], JAPAN["longitude"])[0, 1] > 0.95
    assert np.corrcoef(CENTRES[:, 1], JAPAN["latitude"])[0, 1] > 0.9


def test_tiles_are_coloured_by_label_in_any_spelling():
    ax = show.plot_tile_map({"47": 1.0, "東京都": 3.0, "Nara": np.nan, "Kochi": np.inf})
    tiles = JAPAN.index.get_indexer(["Okinawa", "Tokyo", "Nara", "Kochi", "Mie"])
    assert_colours(ax, CENTRES[tiles] - [0.55, 0.4], [LOW, HIGH, GREY, HIGH, GREY])


@pytest.mark.parametrize("values", [[0, 0], [2, 2], [-2, -2], [-1, 3], [np.nan, np.nan], [1e-300, 1e300]])
def test_any_values_get_a_scale_that_covers_them(values):
    ax = show.plot_tile_map(dict(zip(["Tokyo", "Nara"], values)))
    low, high = ax.child_axes[0].get_xlim()
    assert low < high and not (np.array(values) < low).any() and not (np.array(values) > high).any()


def test_maps_of_synthetic_data_say_so_whatever_their_title():
    rates = rm.fill_rates(rm.ResidencyData(**small_tables(), synthetic=True))
    shapes = collection(({"name": "Tokyo"}, [square(0)]), ({"name": "Tottori"}, [square(1)]))
    assert show.plot_tile_map(rates, title="Fill", label="rate").get_title() == "Fill (synthetic data)"
    assert "synthetic" in show.plot_choropleth(rates, shapes).get_title()
    assert show.plot_tile_map(rates.rename("rate"), title="Fill").get_title() == "Fill (synthetic data)"
    assert show.plot_tile_map(rates.to_dict(), title="Fill").get_title() == "Fill"


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"Tokio": 1}, {}, "Did you mean 'Tokyo'"),
        ({"Tokyo": 1, "13": 2}, {}, "duplicate prefecture: 'Tokyo'"),
        ({"Tokyo": "high"}, {}, "'high', which is no number"),
        ([1, 2], {}, "must be a Series or a dict"),
        ({"Tokyo": 1}, {"limits": (1, 0)}, "a low and a higher number"),
        ({"Tokyo": 1}, {"form": "{:d}"}, "must be a format"),
        ({"Tokyo": 1}, {"form": ".0%"}, "must be a format"),
    ],
)
def test_bad_values(values, options, message):
    with pytest.raises(rm.InputError, match=message):
        show.plot_tile_map(values, **options)


def test_a_choropleth_finds_its_key_keeps_holes_and_greys_the_rest(tmp_path):
    shapes = collection(
        ({"id": 2, "name": "north"}, [square(0), square(0.4, 0.2, 0.4)]),
        ({"id": 1, "name": "south"}, [square(1)[::-1]]),
        (None, [square(2)]),
    )
    path = tmp_path / "map.geojson"
    path.write_text(json.dumps(shapes), encoding="utf-8-sig")
    ax = show.plot_choropleth({"south": 0, "north": 1}, path)
    assert_colours(ax, [(0.2, 0.2), (0.5, 0.5), (1.5, 0.2), (2.5, 0.2)], [HIGH, WHITE, LOW, GREY])
    with pytest.warns(rm.RegmatchWarning, match="no shape for 'east'"):
        show.plot_choropleth({"south": 0, "east": 1}, shapes)


def test_row_numbers_are_not_taken_for_prefecture_codes():
    shapes = collection(({"number": 1}, [square(0)]), ({"number": 2}, [square(1)]))
    with pytest.raises(rm.InputError, match="Say which property holds them with key=; it has 'number'"):
        show.plot_choropleth({"Hokkaido": 0, "Aomori": 1}, shapes)
    ax = show.plot_choropleth({"Hokkaido": 0, "Aomori": 1}, shapes, key="number")
    assert_colours(ax, [(0.5, 0.2), (1.5, 0.2)], [LOW, HIGH])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "is not a file"),
        ("region,x", "is not GeoJSON"),
        ('{"type": "Topology"}', "Convert TopoJSON"),
        (json.dumps(collection(({"name": "a"}, [[[0, 0], [1]]]))), "feature 1 is malformed"),
    ],
)
def test_bad_geojson(tmp_path, content, message):
    if content:
        (tmp_path / "map.json").write_text(content)
    with pytest.raises(rm.InputError, match=message):
        show.plot_choropleth({"a": 1}, tmp_path / "map.json")


def test_real_boundaries_are_coloured_in_the_right_places(real_data):
    values = pd.Series(0.0, JAPAN.index).mask(JAPAN.index == "Nagano", 1.0)
    ax = show.plot_choropleth(values, real_data / "japan/prefectures.geojson")
    assert_colours(ax, [(138.0, 36.2), (142.8, 43.4)], [HIGH, LOW])


def test_the_panel_counts_the_shortfall_and_redraws():
    panel = show.fill_rate_panel(rm.ResidencyData(**small_tables()))
    before = panel.png
    assert "In 2019, 1 of 2 prefectures" in panel.message and "take 1 more" in panel.message
    panel.set(year=2018, target=0.75)
    assert "In 2018, 0 of 2 prefectures" in panel.message and panel.png != before
    assert panel.set(year=2019, target=0.6).png == before
