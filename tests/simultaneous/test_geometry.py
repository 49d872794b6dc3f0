"""Paths, cones and intrinsic volumes, against closed forms and brute force."""

import itertools

import numpy as np
import pytest
from scipy import sparse, spatial

from smallsample.numerics.angles import cone_law, path_law
from smallsample.numerics.enclosing import enclosing_cones, face_weights
from smallsample.numerics.intrinsic import (
    curve_length,
    intrinsic_volumes,
    tail_constants,
    tube_tail,
)
from smallsample.numerics.paths import short_path, spanning_tree
from smallsample.numerics.sphere import normalise, unit_rows


def box(points, ranges):
    axes = [np.linspace(low, high, points) for low, high in ranges]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def with_intercept(points):
    return normalise(np.concatenate([np.ones_like(points[..., :1]), points], axis=-1))


def test_short_paths_are_paths_and_nearly_the_shortest():
    points = np.random.default_rng(0).normal(size=(30, 7, 3))
    distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    orders, lengths = short_path(distances)
    every = np.array(list(itertools.permutations(range(7))))
    best = distances[:, every[:, :-1], every[:, 1:]].sum(axis=-1).min(axis=1)
    assert (np.sort(orders) == np.arange(7)).all()
    walked = [d[order[:-1], order[1:]].sum() for d, order in zip(distances, orders, strict=True)]
    assert lengths == pytest.approx(walked)
    assert (lengths >= best - 1e-12).all()
    assert np.mean(lengths / best) < 1.005


def test_spanning_tree_matches_scipy():
    points = np.random.default_rng(1).normal(size=(25, 4))
    distances = spatial.distance_matrix(points, points)
    expected = sparse.csgraph.minimum_spanning_tree(distances).sum()
    assert spanning_tree(distances).sum() == pytest.approx(expected)


def test_length_of_a_small_circle():
    turn = np.linspace(0, 4, 101)
    curve = np.column_stack([0.6 * np.cos(turn), 0.6 * np.sin(turn), np.full(101, 0.8)])
    assert curve_length(curve) == pytest.approx(2.4, rel=1e-7)


def test_a_face_of_the_cube_has_a_sixth_of_the_sphere():
    volumes = intrinsic_volumes(with_intercept(box(65, [(-1, 1)] * 2)))
    assert volumes == pytest.approx([1, 2 * np.arccos(1 / 3), 4 * np.pi / 6], rel=1e-5)


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_a_flat_torus_has_the_volumes_of_a_box(dimension):
    sides = np.array([0.5, 0.8, 0.3, 0.6])[:dimension]
    turns = box(7, [(0, side * np.sqrt(dimension)) for side in sides])
    units = normalise(np.concatenate([np.cos(turns), np.sin(turns)], axis=-1))
    assert intrinsic_volumes(units) == pytest.approx(np.poly(-sides), rel=1e-4)


@pytest.mark.parametrize(("dimension", "points"), [(2, 33), (3, 13), (4, 7)])
def test_the_tube_formula_of_a_convex_box_is_its_chi_bar_law(dimension, points):
    ranges = [(-0.3, 0.5), (0.0, 0.7), (-0.4, 0.1), (0.2, 0.6)][:dimension]
    constants = tail_constants(intrinsic_volumes(with_intercept(box(points, ranges))))
    weights = face_weights(with_intercept(box(2, ranges)).reshape(-1, dimension + 1), seed=0)
    areas = np.array([2, 2 * np.pi, 4 * np.pi, 2 * np.pi**2, 8 * np.pi**2 / 3])[: dimension + 1]
    assert constants[::-1] / areas == pytest.approx(weights.mean(axis=0)[1:], abs=0.01)


def test_the_tube_formula_for_a_curve_is_sun_and_loaders():
    found = 2 * tube_tail(2.258441, tail_constants(np.array([1, 1.049688])), None)
    assert found == pytest.approx(0.05, abs=1e-7)


@pytest.mark.parametrize(("inside", "rank", "df"), [(1, 2, None), (1, 4, 6), (2, 5, None)])
def test_casella_and_strawdermans_probability_by_simulation(inside, rank, df):
    generator, opening, count = np.random.default_rng(2), 0.5, 200_000
    z = generator.standard_normal((count, rank))
    z /= 1 if df is None else np.sqrt(generator.chisquare(df, (count, 1)) / df)
    near, far = np.linalg.norm(z[:, :inside], axis=1), np.linalg.norm(z[:, inside:], axis=1)
    tilts = np.linspace(0, opening, 30)
    largest = (np.outer(near, np.cos(tilts)) + np.outer(far, np.sin(tilts))).max(axis=1)
    expected = float(cone_law(opening, inside, rank, df).tail(2.7))
    assert np.mean(largest > 2.7) == pytest.approx(expected, abs=4 * np.sqrt(expected / count))


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("rank", [2, 5])
def test_naimans_bound_is_attained_on_a_great_circle(rank, sides):
    turn = np.linspace(0, 0.6, 40)
    z = np.random.default_rng(3).standard_normal((200_000, 2))
    values = z @ np.array([np.cos(turn), np.sin(turn)])
    share = np.mean((np.abs(values) if sides == 2 else values).max(axis=1) > 2.2)
    assert path_law(0.6, rank, None, sides=sides).tail(2.2) == pytest.approx(share, abs=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_each_cone_holds_the_region_between_grid_points(seed):
    generator = np.random.default_rng(seed)
    mixing = generator.normal(size=(5, 5))

    def units(points):
        x, z = points[..., 0], points[..., 1]
        return normalise(np.stack([np.ones_like(x), x, z, x * z, x * x], axis=-1) @ mixing)

    anywhere = units(generator.uniform(-0.6, 0.6, (50_000, 2)))
    cones = list(enclosing_cones(units(box(33, [(-0.6, 0.6)] * 2)), continuous=True))
    assert len(cones) >= 4
    for cone in cones:
        widest = cone.angles(anywhere).max()
        assert widest <= cone.opening
        assert np.sin(cone.opening) - np.sin(widest) < 0.03


def test_the_cone_of_an_orthant_is_about_its_diagonal():
    cones = enclosing_cones(np.eye(4), continuous=False)
    least = min(cone.opening for cone in cones if cone.basis.shape[1] == 1)
    assert least == pytest.approx(np.arccos(0.5))


def test_unit_rows_keep_correlations_at_any_scale():
    generator, scales = np.random.default_rng(4), np.array([1e-9, 1, 1e9])
    root, rows = generator.normal(size=(3, 3)), generator.normal(size=(5, 3))
    expected = normalise(rows @ root)
    units = unit_rows(root @ root.T * np.outer(scales, scales), rows / scales)
    assert units @ units.T == pytest.approx(expected @ expected.T)
