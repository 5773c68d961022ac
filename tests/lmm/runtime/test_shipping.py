"""Refits, replicates and candidates on executors, with worker processes on loopback."""

import multiprocessing
import os
import signal
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster
from samples import simulate

import mixedcaic as mc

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
    assert 1 <= watched.deliveries <= 6 < watched.chunks


def test_a_search_on_an_executor_takes_the_same_path(model, executor):
    options = {"direction": "both", "group_candidates": "c", "progress": False}
    watched = Watched(executor)
    there, here = mc.step_caic(model, executor=watched, **options), mc.step_caic(model, **options)
    assert there.history.equals(here.history)
    assert there.model.fitted.equals(here.model.fitted)
    assert watched.chunks >= len(here.history) - 1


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
