import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from quasifit._core import kernels
from quasifit._core.linalg import dense as linalg
from quasifit._trace import cache

os.environ["MPLBACKEND"] = "agg"
# A shell starts background jobs deaf to Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("QUASIFIT_EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=kernels.available())
def instruction_set(request):
    before = kernels.current()
    kernels.use(request.param)
    yield request.param
    kernels.use(before)


@pytest.fixture(params=["kernels", "blas"])
def algebra(request):
    """Run on each side of the crossover, whatever the problem's size."""
    before = linalg.set_crossover(10**6 if request.param == "kernels" else 0)
    yield request.param
    linalg.set_crossover(before)


@pytest.fixture
def fresh_traces():
    """For a test that spoils a trace, which must neither find an earlier tape nor leave its own."""
    cache.table.clear()
    yield
    cache.table.clear()
