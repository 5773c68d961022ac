"""Refits, replicates and candidates on executors, with worker processes on loopback."""

import multiprocessing
import os
import pickle
import signal
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from remote import parcels_held
from samples import simulate

import mixedcaic as mc
from lmm.runtime import shipping
from lmm.runtime.parallel import Workers

DATA = simulate()


@pytest.fixture(scope="module")
def model(backend):
    model = mc.fit_glmer("count ~ x + z + (1|a) + (1|b)", DATA, backend=backend)
    model.caic()  # compiles here what the workers will load
    return model


@pytest.fixture(scope="module")
def client():
    """Every port is a free one on loopback. By default dask's HTTP server takes a fixed one."""
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


@pytest.fixture(scope="module", params=["threads", "spawn", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
        return
    spawn = multiprocessing.get_context("spawn")
    with (
        ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, spawn) as e
    ):
        yield e


class Watched(Executor):
    """Counts the chunks and the deliveries of the model, and calls `on_chunk` with each count."""

    def __init__(self, executor, on_chunk=lambda count: None):
        self.executor, self.on_chunk, self.chunks, self.deliveries = executor, on_chunk, 0, 0

    def submit(self, function, *arguments):
        self.chunks += 1
        self.deliveries += any(isinstance(argument, bytes) for argument in arguments)
        future = self.executor.submit(function, *arguments)
        self.on_chunk(self.chunks)
        return future


@pytest.mark.parametrize("method", ["steinian", "sampled", "bootstrap"])
def test_an_executor_changes_no_digit(model, executor, method):
    options = {"seed": 1, "n_boot": 40, "n_refits": 40, "progress": False}
    watched = Watched(executor)
    assert model.caic(method, executor=watched, **options).df == model.caic(method, **options).df
    assert 1 <= watched.deliveries < watched.chunks


def test_one_process_is_sent_the_model_once(model):
    """With several, a delivery cannot be addressed, so their number depends on the timing."""
    with ThreadPoolExecutor(1) as pool:
        model.caic(executor=(watched := Watched(pool)), progress=False)
    assert watched.deliveries == 1 < watched.chunks


def test_a_search_on_an_executor_takes_the_same_path(model, executor):
    options = {"direction": "both", "group_candidates": "c", "progress": False}
    watched = Watched(executor)
    there, here = mc.step_caic(model, executor=watched, **options), mc.step_caic(model, **options)
    assert there.history.equals(here.history)
    assert there.model.fitted.equals(here.model.fitted)
    assert watched.chunks >= len(here.history) - 1


class Weighed(Executor):
    """Runs each call at once, and keeps what would have travelled."""

    def __init__(self):
        self.sent, self.returned = [], []

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        self.sent.append(pickle.dumps(arguments))
        self.returned.append(pickle.dumps(future.result()))
        return future


@pytest.mark.filterwarnings("ignore::lmm.errors.DroppedRowsWarning")
@pytest.mark.parametrize("gap", [False, True])
def test_a_search_sends_the_columns_in_use_once_and_gets_none_back(gap):
    data = DATA.assign(c=[f"candidate {c}" for c in DATA.c], note="private")
    data = data.assign(z=data.z.mask(gap & (data.index == 3)), id=data.index + 7_654_321_000)
    data.attrs["owner"] = "private"
    start, weighed = mc.fit_lmer("y ~ x + z + I(id %% 2) + (1|a) + (1|b)", data), Weighed()
    result = mc.step_caic(start, direction="both", group_candidates="c", executor=weighed)
    assert result.history.step.max() > 1
    assert not any(b"private" in message for message in weighed.sent + weighed.returned)
    ids = data.id.to_numpy()[-2:].tobytes()
    assert sum(ids in message for message in weighed.sent) == 1
    assert not any(ids in message for message in weighed.returned)
    assert result.model.formula != start.formula
    assert "w" in result.model.update(". ~ . + w").fixef


def test_workers_keep_nothing_afterwards(model, executor):
    mc.step_caic(model, executor=executor, max_steps=1, progress=False)
    model.caic("bootstrap", n_boot=20, executor=executor, progress=False)
    assert set(executor.map(parcels_held, range(8), timeout=60)) == {0}


def fail(items):
    raise ZeroDivisionError


def test_nor_do_they_after_an_error():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        Workers(executor=pool).map(fail, np.arange(1), "")
    assert not shipping._shelf.parcels


def test_losing_a_worker_half_way_changes_nothing(model, client):
    client.wait_for_workers(2)
    before = set(client.run(os.getpid).values())

    def kill_one(count):
        if count == 8:
            os.kill(min(before), signal.SIGKILL)

    watched, options = Watched(client.get_executor(), kill_one), {"seed": 1, "progress": False}
    result = model.caic("bootstrap", executor=watched, **options)
    assert watched.chunks > 8
    assert result.df == model.caic("bootstrap", **options).df
    client.wait_for_workers(2)
    assert min(before) not in client.run(os.getpid).values()


def test_a_client_is_told_where_its_executor_is(model, client):
    with pytest.raises(mc.OptionError, match="get_executor"):
        model.caic(executor=client)
