from hypothesis import given
from hypothesis import strategies as st

from hpcepi.design.ranges import Range, subtract


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 20))), st.integers(0, 30), st.integers(1, 40))
def test_what_is_missing_is_the_set_difference(spans, start, size):
    held = sorted(Range(0, first, first + length) for first, length in spans)
    gaps = [r for gap in subtract(Range(0, start, start + size), held) for r in range(gap.start, gap.stop)]
    assert gaps == sorted(set(range(start, start + size)) - {r for span in held for r in range(span.start, span.stop)})
