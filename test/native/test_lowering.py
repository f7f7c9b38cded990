"""Our own lowering of array indexing and of powers, against NumPy."""

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from probf_ros import SafetyFilter
from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import sandwich


@kernel
def ends(row):
    return row[0] - 2 * row[-1] + len(row)


def shuffle(cube, flags, counts, strided, i, j, k):
    flags[i, j] = cube[i, j, k] > 0.5
    counts[k] = len(cube[i]) + cube[i].shape[1] + cube[i].size + cube[i].strides[0]
    cube[i][j][k] += counts[-1] + flags[0, -1]
    cube[-1, 0, 0] = strided[k] + cube[i, j][1:][0]
    for value in cube[i, j]:
        strided[j] += value
    return ends(cube[i, j]) + ends(strided)


compiled = entry(shuffle)


@given(st.integers(-2, 1), st.integers(-3, 2), st.integers(-4, 3))
def test_indexing_is_numpys(i, j, k):
    def run(function):
        cube, flags = np.random.default_rng(0).random((2, 3, 4)), np.ones((2, 3), bool)
        arrays = cube, flags, np.arange(4, dtype=np.int32), np.arange(8.0)[::2]
        return np.concatenate([[function(*arrays, i, j, k)], *map(np.ravel, arrays)])

    plain = type(shuffle)(shuffle.__code__, {"ends": ends.py_func})
    np.testing.assert_allclose(run(compiled), run(plain), rtol=1e-14)


def powers(x, n):
    return x**0, x**1, x**2, (x + 1.0) ** 3, x**4, x**5, x**-2, x**2.0, n**3, x**n


compiled_powers = entry(powers)


@given(st.floats(0.01, 100.0), st.sampled_from([1.0, -1.0]), st.integers(-3, 3))
def test_powers_are_pythons(size, sign, n):
    np.testing.assert_allclose(compiled_powers(sign * size, n), powers(sign * size, n), rtol=1e-14)


def test_plain_numba_code_may_call_a_kernel_that_ours_have_taken_up():
    SafetyFilter.from_config("segway")
    out, outer = np.zeros((2, 2)), np.array([[1.0, 2.0], [3.0, 4.0]])
    numba.njit(lambda out, outer: sandwich(out, outer, np.eye(2), np.zeros(2)))(out, outer)
    assert out.tolist() == (outer @ outer.T).tolist()
