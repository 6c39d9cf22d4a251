"""Short labels keep names apart, wherever the names differ."""

import random

import pytest

from feederlab.display.names import short_labels

FILL = "the compound by the water tank " * 2


@pytest.mark.parametrize("pattern", [FILL + "{}", "{}" + FILL, FILL + "{}" + FILL])
def test_the_part_that_differs_is_shown(pattern):
    labels = short_labels((pattern.format(number) for number in range(10, 70)), 13)
    assert all(str(number) in label for number, label in enumerate(labels, 10))


def test_short_names_stay_and_equal_names_get_equal_labels():
    assert short_labels(["h1", 7, "h1"], 13) == ["h1", "7", "h1"]
    assert len(set(short_labels([FILL, FILL], 13))) == 1


def test_any_names_get_labels_of_their_own():
    rng = random.Random(1)
    for _ in range(50):
        names = {"".join(rng.choices("ab ", weights=(30, 1, 1), k=rng.randint(1, 80))) for _ in range(60)}
        labels = short_labels(sorted(names), 13)
        assert len(set(labels)) == len(names)
        assert max(map(len, labels)) <= 13
