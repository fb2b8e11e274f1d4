"""Connected components, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from ccs_dsp.labelling import label, ranges


@pytest.mark.parametrize("share", [0, 0.05, 0.4, 0.6, 1])
def test_components_and_boxes_are_scipys(share):
    image = np.random.default_rng(1).random((60, 45)) < share
    labels, boxes = label(image, np.ones(44, bool), np.arange(60))
    expected, count = ndimage.label(image)
    assert ((labels >= 0) == image).all()
    assert len({*zip(labels[image], expected[image], strict=True)}) == len(boxes) == count
    found = [(slice(*box[:2]), slice(*box[2:])) for box in boxes.tolist()]
    assert found == ndimage.find_objects(labels + 1)


def test_short_gaps_in_a_column_are_closed():
    image = np.array([[1, 0, 0, 1, 0, 0, 0, 1]], bool).T
    labels, _ = label(image, np.ones(0, bool), np.arange(8) + 2)
    assert labels.ravel().tolist() == [0, 0, 0, 0, -1, -1, -1, 1]


def test_columns_that_are_not_adjacent_do_not_connect():
    labels, _ = label(np.ones((1, 3), bool), np.array([True, False]), np.arange(1))
    assert labels.tolist() == [[0, 0, 1]]


def test_ranges_are_listed_with_their_owners():
    owners, values = ranges(np.array([5, 2, 9]), np.array([7, 1, 10]))
    assert (owners.tolist(), values.tolist()) == ([0, 0, 2], [5, 6, 9])
