import os

import pytest

from mgcc.runs.kernel_cache import prepare_kernels

pytest.register_assert_rewrite("support")
prepare_kernels()


@pytest.fixture(scope="session", autouse=True)
def _private_tree_cache(tmp_path_factory):
    os.environ["MGCC_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(params=["priority-list", "occam"])
def rule(request):
    return request.param
