import gc
import hashlib
import os
import pickle

import pytest
from benches import Embedded, Mosquitto

# The workers fill the cores already, so threads within them, and within the commands they start, only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)  # as in the command line; it takes a twentieth off the tests that simulate


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since tests of the bench mostly wait on real time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores + 1


def pytest_sessionstart():
    """Compile the kernels first, or whichever command came first would say so in the output that its test reads."""
    from controllers.forecast import history, trees
    from controllers.storage_value import program
    from plant.kernel.compiler import compiled
    from plant.kernel.stepping import make_entry

    compiled(make_entry)
    for module in (history, trees, program):
        module.kernel()


def pytest_collection_modifyitems(items):
    """The folders of long files go first, or one worker would be left with such a file at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("bench", "cli", "report", "studies", "tests"))


@pytest.fixture(autouse=True, scope="session")
def trees_grown_once():
    """Hundreds of runs train on one history, which takes a quarter of a short run. Equal data share their trees."""
    from controllers.forecast import predictors

    grow, grown = predictors.Trees.__init__, {}

    def grow_once(trees, *data, **settings):
        key = hashlib.sha256(pickle.dumps((data, settings))).digest()
        if key not in grown:
            grow(trees, *data, **settings)
            grown[key] = vars(trees)
        vars(trees).update(grown[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(predictors.Trees, "__init__", grow_once)
        yield grow


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    for name in [name for name in os.environ if name.startswith("FEEDERLAB_MQTT")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def own_records(monkeypatch, tmp_path_factory):
    """A trip that one test leaves in a gateway's record must reach neither the next nor the user's own."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state" / os.urandom(8).hex()))


@pytest.fixture
def mosquitto(tmp_path):
    server = Mosquitto(tmp_path).start()
    yield server
    server.stop()


@pytest.fixture
def embedded():
    server = Embedded().start()
    yield server
    server.stop()


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)
