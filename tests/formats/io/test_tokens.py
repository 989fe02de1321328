import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nanoatlas.formats.io.scanner import scan_without_compiling
from nanoatlas.formats.io.tokens import tokenize

PIECES = [*"0123456789..--++eE  \t\n\n#x_µ\x0b\x1c", "none", "NoNe", "nan", "inf", "1e999", "9" * 20, "0.1e-30"]


@given(st.lists(st.sampled_from(PIECES), max_size=60))
def test_the_quick_start_splits_text_as_the_compiled_scan_does(pieces):
    text = "".join(pieces).encode() + b"\n"
    for plain, compiled in zip(scan_without_compiling(text, 7), tokenize(text, 7)[1:], strict=True):
        assert plain.dtype == compiled.dtype
        assert np.array_equal(plain, compiled, equal_nan=True)
