"""A batch that is converted on several threads fails as a loop over its pictures would."""

import threading

import pytest

from pixmill import PixmillError, to_tensor


@pytest.mark.parametrize("fails_first", [0, 1])
def test_the_error_is_that_of_the_first_bad_picture(fails_first):
    both_are_taken, one_has_failed = threading.Barrier(2, timeout=30), threading.Event()

    class BadPicture:
        def __init__(self, index):
            self.index = index

        def __array__(self, dtype=None, copy=None):
            both_are_taken.wait()
            assert self.index == fails_first or one_has_failed.wait(30)
            one_has_failed.set()
            raise ValueError(f"fault {self.index}")

    with pytest.raises(PixmillError, match=r"picture 0: .*fault 0"):
        to_tensor([BadPicture(0), BadPicture(1)], (4, 4), threads=2)
