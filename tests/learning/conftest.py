import pytest

from tests.learning.images import write_idx


@pytest.fixture(scope="session")
def digits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    write_idx(folder)
    return folder
