import copy
from dataclasses import dataclass

import numpy as np
import pytest

from probf_ros.native.jit import entry
from probf_ros.native.struct import KernelStruct


@dataclass(frozen=True, eq=False)
class Inner(KernelStruct):
    cube: np.ndarray
    scale: float


@dataclass(frozen=True, eq=False)
class Outer(KernelStruct):
    flag: bool
    inner: Inner
    offset: int
    indices: np.ndarray


@entry
def mix(outer):
    i, j, k = outer.indices[0], outer.indices[1], outer.indices[2]
    outer.inner.cube[i, j, k] *= outer.inner.scale
    return outer.flag, outer.offset, outer.inner.cube.shape


@pytest.mark.parametrize("flag", [False, True])
def test_a_kernel_sees_each_kind_of_member_and_shares_the_arrays(flag):
    cube = np.arange(24.0).reshape(2, 3, 4)
    expected, outer = cube.copy(), Outer(flag, Inner(cube, -0.1), -(2**40), np.zeros(3, np.int64))
    outer.indices[:] = 1, 2, 1
    expected[1, 2, 1] *= -0.1
    assert mix(outer) == (flag, -(2**40), (2, 3, 4))
    assert np.array_equal(cube, expected)


def test_another_layout_under_the_same_name_is_another_type():
    doubles, singles = (Inner(np.zeros((1, 1, 1), kind), 1.0) for kind in (np.float64, np.float32))
    assert doubles._numba_type_.name != singles._numba_type_.name


def test_what_would_leave_a_wrong_address_is_refused():
    with pytest.raises(TypeError, match="C-contiguous"):
        Inner(np.zeros((4, 4, 4))[::2], 1.0)
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(Inner(np.zeros((1, 1, 1)), 1.0))
