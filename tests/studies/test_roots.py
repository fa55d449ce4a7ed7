import math

import pytest

from aoii_sparse.studies.roots import Crossing

WIDE = (-50.0, 50.0)


@pytest.mark.parametrize("start", [-9.0, 1.0, 30.0])
@pytest.mark.parametrize("slope", [-1e-6, -1.0, -1e6])
def test_a_root_is_found_from_any_guess_and_no_point_twice(start, slope):
    seen = []
    crossing = Crossing(lambda x: seen.append(x) or math.exp(-x) - 0.3, 1e-12, 1e-14)
    above, below = crossing.near(start, slope, 3.0, WIDE)
    assert above == below == pytest.approx(-math.log(0.3), abs=1e-11)
    assert len(set(seen)) == len(seen) < 40


def test_the_true_slope_of_a_line_leaves_one_step():
    seen = []
    assert Crossing(lambda x: seen.append(x) or 1 - 2 * x, 1e-12, 1e-14).near(0.0, -2.0, 3.0, WIDE) == (0.5, 0.5)
    assert seen == [0, 0.5]


@pytest.mark.parametrize("after", [-1e-3, -math.inf])
def test_both_sides_of_a_jump_are_kept(after):
    above, below = Crossing(lambda x: 1.0 if x < 2 else after, 1e-9, 1e-6).near(0.0, -1.0, 3.0, WIDE)
    assert 2 - 1e-6 < above < 2 <= below < 2 + 1e-6


@pytest.mark.parametrize(("value", "sides"), [(1e-6, (50, math.inf)), (-1e-6, (-math.inf, -50))])
def test_a_side_out_of_reach_is_infinite(value, sides):
    assert Crossing(lambda _: value, 1e-9, 1e-9).near(0.1, -1.0, 7.0, WIDE) == pytest.approx(sides)
