"""Maps, judged by the shapes and words on the finished figure."""

import io
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path
from scipy.spatial.distance import pdist

from tep.network.builtin import builtin_case
from tep.network.case import Buses, Case, Corridors, Generators
from tep.studies.common import draw_network, paper_table, subplots
from tep.studies.common.layout import bus_positions
from tep.style import PAGE_INCHES, data_digest


def network(pairs, **buses):
    count = 1 + np.max(pairs)
    start, end = np.transpose(pairs)
    corridors = Corridors.of(from_bus=start, to_bus=end, x_pu=0.1, max_new=3)
    units = Generators.of(bus=np.arange(0, count, 2), pmax_mw=1)
    return Case("own", Buses.of(bus=np.arange(count), **buses), units, corridors)


def random_network(kind, count=40):
    random = np.random.default_rng(count)
    pairs = [(bus, random.integers(bus)) for bus in range(1, count)]
    pairs += [random.choice(count, 2, replace=False) for _ in range(count // 2)]
    x, y = random.random((2, count))
    if kind == "row":
        x, y = np.arange(count), 0
    if kind == "grid":
        x, y = np.divmod(np.arange(count), 6)
    if kind == "shared sites":
        x, y = x.round(), (2 * y).round()
    if kind == "one far away":
        x[0] = 1e4
    if kind in ("some", "none"):
        x[count // 3 * (kind == "some") :] = np.nan
    return network(pairs, x=x, y=y)


def with_lius_candidates():
    case, table = builtin_case("ieee30"), paper_table("liu", "table1")
    lines = Corridors.of(from_bus=table.from_bus, to_bus=table.to_bus, x_pu=0.1, existing=0, max_new=1)
    return replace(case, corridors=case.corridors.joined(lines))


def drawn(ax, gid):
    return [path for shapes in ax.collections if shapes.get_gid() == gid for path in shapes.get_paths()]


def centres(ax):
    return np.array([path.get_extents().get_points().mean(axis=0) for path in drawn(ax, "buses")])


def words(figure):
    return [text.get_text() for text in figure.axes[0].texts]


CASES = {name: lambda name=name: builtin_case(name) for name in ("garver6", "ieee24", "ieee118")}
CASES["ieee30 with Liu's candidates"] = with_lius_candidates
for kind in ("scattered", "row", "grid", "shared sites", "one far away", "some", "none"):
    CASES[kind] = lambda kind=kind: random_network(kind)


@pytest.mark.parametrize(("most", "size"), [(9, None), (1, (3.3, 3.6))])
@pytest.mark.parametrize("name", CASES)
def test_no_circuit_passes_through_a_bus_that_it_does_not_touch(name, most, size):
    case = CASES[name]()
    new = case.corridors.max_new.clip(0, most)
    figure = draw_network(case, new, size and subplots(size=size)[1])
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    buses = [path.transformed(ax.transData) for path in drawn(ax, "buses")]
    places = ax.transData.transform(centres(ax))
    radius = buses[1].get_extents().width / 2
    assert pdist(places).min() > 3 * radius
    joined = []
    for path in drawn(ax, "circuits"):
        corners = ax.transData.transform(path.vertices)
        along = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
        steps = np.linspace(0, along[-1], int(4 * along[-1] / radius) + 2)
        dots = np.c_[np.interp(steps, along, corners[:, 0]), np.interp(steps, along, corners[:, 1])]
        ends = np.hypot(*(places[:, None] - dots[[0, -1]]).T).argmin(axis=1)
        assert np.hypot(*(places[ends] - dots[[0, -1]]).T).max() < 1.15 * radius
        joined.append(sorted(ends))
        for bus in set(np.flatnonzero((abs(places[:, None] - dots).max(axis=2) < 2 * radius).any(axis=1))) - set(ends):
            grown = Path(places[bus] + 1.2 * (buses[bus].vertices - places[bus]))  # room for both strokes
            assert not grown.contains_points(dots).any(), f"{ends} passes through {bus}"
    expected = np.sort(np.transpose(case.ends)).repeat(case.corridors.existing + new, axis=0)
    assert sorted(joined) == sorted(expected.tolist())


@pytest.mark.parametrize(
    ("x", "y", "km", "width_by_height"),
    [
        ([10.1, 12.1, 10.1], [59.5, 59.5, 60.5], np.nan, 1),  # at 60° a degree eastwards is half as long
        ([179.1, -178.9, 179.1], [-60.5, -60.5, -59.5], np.nan, 1),
        ([10.1, 12.1, 10.1], [59.5, 59.5, 60.5], [2.2, 1.2], 2),  # the lines' lengths show these to be km
        ([5e5, 5.2e5, 5e5], [6e6, 6e6, 6.01e6], np.nan, 2),
    ],
)
def test_real_coordinates_keep_their_shape(x, y, km, width_by_height):
    case = network([(0, 1), (0, 2)], x=x, y=y).with_corridors(length_km=km)
    ax = draw_network(case).axes[0]
    corner, east, north = centres(ax)
    assert np.r_[east - corner, north - corner] / (north - corner)[1] == pytest.approx(
        [width_by_height, 0, 0, 1], abs=0.01
    )
    assert ax.get_aspect() == 1


def test_a_bus_without_coordinates_lies_between_its_neighbours_and_one_site_stays_together():
    case = network([(0, 1), (1, 2), (2, 3), (3, 4)], x=[0, np.nan, 200, 200, 200], y=[0, np.nan, 0, 0, 200])
    west, between, east, twin, north = centres(draw_network(case).axes[0])
    assert west[0] < between[0] < east[0] and north - east == pytest.approx((east - west)[::-1], abs=0.1)
    assert 2 < np.hypot(*(twin - east)) < 0.2 * (east - west)[0]


@pytest.mark.filterwarnings("error")
def test_names_are_plain_text():
    names = [r"$\nonsense{$", "Süd\n\x00 110", "変電所", "x" * 99]
    figure = draw_network(network([(0, 1), (1, 2), (2, 3)], name=names), {"$a^$": [1, 0, 0], "b": [0] * 3}, title="$^$")
    figure.savefig(io.BytesIO(), dpi=40)
    assert set(words(figure)) == {*"0123", r"$\nonsense{$", "Süd ? 110", "x" * 25 + "…", "$a^$"}


def test_transformers_are_marked():
    case = network([(0, 1), (1, 2), (2, 3)], base_kv=[110, 110, 110, 20], x=[0, 100, 200, 300], y=0)
    ax = draw_network(case.with_corridors(transformer=[True, False, False])).axes[0]
    rings = [path.vertices[:, 0].mean() for path in drawn(ax, "transformers")]
    assert list(np.searchsorted(centres(ax)[:, 0], rings)) == [1, 1, 3, 3]
    assert not drawn(draw_network(builtin_case("garver6")).axes[0], "transformers")


def test_each_new_circuit_of_a_staged_plan_shows_its_stage():
    case = builtin_case("garver6")
    assert words(draw_network(case, "2-6x2 3-5"))[6:] == []
    assert sorted(words(draw_network(case, "2-6x2; ; 2-6 3-5"))[6:]) == ["stage 1 ×2\nstage 3", "stage 3"]
    assert words(draw_network(case, {"2030": np.zeros(15), "2035": np.eye(15)[3]}))[6:] == ["2035"]


def staged(name):
    """A map with something built on every third corridor, in three stages."""
    case = CASES[name]()
    if name == "shared sites":
        case = case.with_buses(name=[f"WM West {bus}" for bus in case.buses.bus])
    stage = np.arange(len(case.corridors)) % 9
    figure = draw_network(case, np.array([stage == 0, stage == 3, stage % 6 == 0]))
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    return figure, figure.axes[0]


@pytest.mark.parametrize("name", ["garver6", "ieee24", "ieee118", "shared sites"])
def test_no_label_covers_a_bus_or_another_label(name):
    _, ax = staged(name)
    buses = [path.transformed(ax.transData).get_extents() for path in drawn(ax, "buses")]
    in_marker = {tuple(centre.round(1)) for centre in centres(ax)}
    labels = [text for text in ax.texts if tuple(np.round(text.get_position(), 1)) not in in_marker]
    boxes = [(text.get_bbox_patch() or text).get_window_extent().padded(-1) for text in labels]
    assert boxes
    for number, box in enumerate(boxes):
        assert not any(box.overlaps(other) for other in buses + boxes[:number]), labels[number]


def test_garvers_tags_sit_on_their_circuits():
    ax = draw_network(builtin_case("garver6"), "2-6x3 3-5x2 4-6x2; 3-5 4-6; 2-6").axes[0]
    tags = [text.get_position() for text in ax.texts if "stage" in text.get_text()]
    lines = [np.linspace(*path.vertices[[0, -1]], 400) for path in drawn(ax, "circuits")[6:]]
    assert len(tags) == 3 and all(np.hypot(*(np.vstack(lines) - tag).T).min() < 0.1 for tag in tags)


def test_every_bus_of_ieee_118_has_a_number_that_is_legible_on_a_page():
    figure, ax = staged("ieee118")
    assert set(words(figure)) >= set(map(str, range(1, 119)))
    assert min(text.get_fontsize() for text in ax.texts) * PAGE_INCHES / figure.get_figwidth() >= 6


def digests():
    return " ".join(data_digest(draw_network(random_network(kind, 60))) for kind in ("none", "some"))


def test_a_layout_is_the_same_without_the_processors_vector_instructions():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    plain = {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__), "OPENBLAS_CORETYPE": "Nehalem"}
    code = f"import sys; sys.path[:0] = {sys.path!r}; import test_drawing; print(test_drawing.digests())"
    other = subprocess.run([sys.executable, "-c", code], env=os.environ | plain, capture_output=True, text=True)
    assert other.stdout.strip() == digests(), other.stderr


def test_the_network_shows_one_line_per_circuit():
    existing, new = draw_network(builtin_case("garver6"), "2-6x4 3-5").axes[0].collections[:2]
    assert (len(existing.get_segments()), len(new.get_segments())) == (6, 5)


@pytest.mark.parametrize("name", ["garver6", "ieee24", "ieee30", "ieee118"])
def test_a_changed_built_in_case_keeps_its_fixed_layout(name):
    case = builtin_case(name)
    changed = replace(case.scaled(2), name="mine", buses=case.buses.rows(slice(None, None, -1)))
    assert np.array_equal(bus_positions(changed), bus_positions(case)[::-1])
    assert pdist(bus_positions(case)).min() >= 0.9


@pytest.mark.parametrize("chain", [1, 2, 6, 40])
def test_any_network_is_laid_out_with_its_buses_apart(chain):
    numbers = np.arange(chain + 2) * 10  # the last two buses are islands
    corridors = Corridors.of(from_bus=numbers[: chain - 1], to_bus=numbers[1:chain], x_pu=0.1)
    case = Case("$own$", Buses.of(bus=numbers), Generators.of(bus=[0], pmax_mw=1), corridors)
    assert pdist(bus_positions(case)).min() > 0.3
    draw_network(case, voltage=np.full(chain + 2, np.nan), title=case.name).savefig(io.BytesIO(), dpi=30)


def legend(figure):
    return {text.get_text() for text in figure.axes[0].get_legend().get_texts()}


def test_a_bank_stands_at_its_bus_and_a_replaced_circuit_is_told_from_those_that_stay():
    case = builtin_case("garver6")
    offers = Corridors.of(
        from_bus=[5, 2, 1], to_bus=[5, 2, 4], x_pu=1, existing=0, max_new=[3, 3, 1], mvar=[10, -20, 0]
    ).changed(replaces=["", "", "1-4"], name=["", "", "larger"])
    case = replace(case, corridors=case.corridors.joined(offers))
    special = {"capacitor bank", "shunt reactor", "replaced circuit"}
    assert not special & legend(draw_network(case, "2-6"))

    new = np.zeros((2, len(case.corridors)), dtype=int)
    new[:, -3:] = [(2, 0, 0), (1, 1, 1)]
    figure = draw_network(case, {"2030": new[0], "2035": new[1]})
    ax = figure.axes[0]
    assert special <= legend(figure)
    assert {"2030: +20 Mvar\n2035: +10 Mvar", "2035: +20 Mvar"} <= set(words(figure))
    leads = [shapes.get_paths()[0].vertices[0] for shapes in ax.collections if shapes.get_gid() == "banks"]
    np.testing.assert_allclose(leads, centres(ax)[[1, 4]], atol=0.01)
    (replaced,) = drawn(ax, "replaced")
    np.testing.assert_allclose(replaced.vertices[[0, -1]], centres(ax)[[0, 3]], atol=0.5)
    assert len(drawn(ax, "circuits")) == case.corridors.existing.sum()  # one goes and one comes
