import numpy as np

from sleeplake.kernels.buffers import empty_block

SHAPE = (64, 2**17)


def test_memory_is_used_again_only_after_its_last_view_is_gone():
    block = empty_block(*SHAPE)
    address, view = block.ctypes.data, block[3:, 5:].T[::2]
    del block
    other = empty_block(*SHAPE)
    assert not np.may_share_memory(view, other)
    del view
    assert empty_block(*SHAPE).ctypes.data == address
