"""The ranges of seeds for testing, validation and training."""

import itertools

import pytest

from rrm_env import seeds
from rrm_env.cell.limits import MAX_CELLS


def test_a_benchmarks_seeds_count_up_from_the_one_given():
    assert list(seeds.for_testing(7, 3)) == [7, 8, 9]


def test_the_ranges_do_not_overlap_even_at_their_ends():
    runs = [seeds.for_training(seed, restart) for restart in (0, 1, 9) for seed in (0, 1, 2**32 - 1)]
    ranges = [
        seeds.for_testing(0, 2**40),
        seeds.for_validation(2**40),
        *(range(first, first + MAX_CELLS) for first in runs),
    ]
    assert all(low.stop <= high.start for low, high in itertools.pairwise(ranges))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (seeds.for_testing, (-1, 1), "seed"),
        (seeds.for_testing, (2**40 - 1, 2), "seed"),
        (seeds.for_testing, (0.5, 1), "seed"),
        (seeds.for_testing, (0, 0), "episodes"),
        (seeds.for_validation, (1, -1), "seed"),
        (seeds.for_training, (2**32,), "seed"),
    ],
)
def test_what_would_leave_its_range_is_refused(function, arguments, message):
    with pytest.raises(ValueError, match=f"{message} must be a whole number"):
        function(*arguments)
