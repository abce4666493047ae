import pytest

from mieeg_fast import session, switch


@pytest.fixture(scope="module")
def any_size():
    """Use the fast forms on the small tensors that keep tests quick."""
    if not switch.is_supported():
        pytest.skip("the fast forms stand aside on this version of torch")
    with session.settings(any_size=True):
        yield
