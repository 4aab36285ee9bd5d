import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline
from numpy.testing import assert_allclose

from flightctl.mission.fence import CIRCLE_ERROR_M, Fence, circle, simple_polygon

SQUARE = np.array([[0, 0], [10, 0], [10, 10], [0, 10]], dtype=float)


def test_clearance_to_walls_holes_floor_and_ceiling():
    fence = Fence((SQUARE,), (SQUARE / 5 + 6,), 1.0, 20.0)
    points = [[2, 3, 9], [-3, -4, 9], [7, 7, 9], [5, 7, 9], [2, 3, 0], [2, 3, 19.5]]
    assert_allclose(fence.clearance(np.array(points, dtype=float)), [2, -5, -1, 1, -1, 0.5])


def test_no_polygon_is_no_wall():
    fence = Fence((), (), 1.0, 20.0)
    assert fence.edges.shape == (0, 2, 2)
    assert fence.side_clearance(np.zeros((1, 3))).tolist() == [np.inf]


@given(st.lists(st.floats(2, 50), min_size=3, max_size=30), st.booleans(), st.booleans())
def test_any_star_shaped_fence(radii, clockwise, keep_in):
    angles = np.linspace(0, -2 * np.pi if clockwise else 2 * np.pi, len(radii), endpoint=False)
    polygon = simple_polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    fence = Fence((polygon,), (), 0, 1) if keep_in else Fence((), (polygon,), 0, 1)
    points = np.random.default_rng(0).uniform(-50, 50, (5000, 2))
    inside = Outline(polygon).contains_points(points)
    assert np.array_equal(fence.side_clearance(points) > 0, inside == keep_in)
    along = fence.edges[:, 1] - fence.edges[:, 0]
    left = along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
    assert_allclose(fence.side_clearance(fence.edges.mean(axis=1) + 1e-3 * left), 1e-3, rtol=1e-6)


def test_repeated_closing_and_collinear_corners_are_fine():
    corners = [[0, 0], [5, 0], [5, 0], [7, 0], [10, 0], [10, 10], [0, 0]]
    assert simple_polygon(corners).tolist() == [[0, 0], [5, 0], [7, 0], [10, 0], [10, 10]]


@pytest.mark.parametrize(
    ("corners", "cause"),
    [
        ([], "three different corners"),
        ([[0, 0], [1, 1], [0, 0]], "three different corners"),
        ([[0, 0], [1, 1], [2, 2]], "no area"),
        ([[0, 0], [10, 0], [0, 10], [20, 10]], "corners 2 and 4 cross"),
        ([[0, 0], [10, 0], [10, 10], [5, 0], [0, 10]], "cross or touch"),
    ],
)
def test_unclear_polygons_are_refused(corners, cause):
    with pytest.raises(ValueError, match=cause):
        simple_polygon(corners)


@given(st.floats(0.1, 800), st.booleans())
def test_a_circle_errs_on_the_safe_side(radius, keep_in):
    polygon = circle((3, 4), radius, keep_in)
    fence = Fence((polygon,), (), 0, 1) if keep_in else Fence((), (polygon,), 0, 1)
    angles = np.linspace(0, 7, 500)
    clearance = fence.side_clearance(radius * np.c_[np.cos(angles), np.sin(angles)] + (3, 4))
    assert clearance.min() >= -CIRCLE_ERROR_M and clearance.max() <= 1e-9
