from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hpcepi.helpers.arrays import narrowed


@given(arrays(float, 3, elements=st.floats() | st.integers(-3, 2**33).map(float)))
def test_narrowing_keeps_every_bit(values):
    assert narrowed(values).astype(float).tobytes() == values.tobytes()
