"""JSON that keeps the types of plain data."""

import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deap_ahx.common.exact_json import decoded, encoded

ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
NUMPY = st.sampled_from([np.float32(0.1), np.bool_(True), np.eye(2, dtype=np.uint8), array.array("i", [1])])
PLAIN_DATA = st.recursive(
    ATOMS | NUMPY | st.frozensets(st.integers(0, 7)),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner),
    max_leaves=8,
)


@given(PLAIN_DATA)
def test_plain_data_comes_back_with_its_types(value):
    assert repr(decoded(encoded(value))) == repr(value)


def test_a_file_cannot_ask_for_an_array_of_objects():
    with pytest.raises(ValueError, match="O"):
        decoded({"ndarray": ["O", [1], [1]]})
