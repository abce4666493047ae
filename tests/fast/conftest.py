import pytest

from mieeg_fast import session


@pytest.fixture(scope="module")
def any_size():
    """Use the fast forms on the small tensors that keep tests quick."""
    with session.settings(any_size=True):
        yield
