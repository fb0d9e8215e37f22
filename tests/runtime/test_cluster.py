"""A Dask cluster that cannot do the work says so, on this machine's loopback."""

import sys
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster

import greeks
import jaxbarrier as jb
from jaxbarrier.runtime import cluster
from jaxbarrier_cli import main

BOOK = [(jb.European(jb.Call(100), 1), jb.Market(spot=100, vol=0.2))]


@contextmanager
def local_client(workers, *, processes):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    size = {"n_workers": workers, "threads_per_worker": 1, "processes": processes}
    with LocalCluster(**size, **local, **quiet) as own, Client(own, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(monkeypatch):
    """Its scheduler and its worker live in this process."""
    monkeypatch.setattr(cluster, "PATIENCE", 0.3)
    with local_client(1, processes=False) as client:
        yield client


def command(client, tmp_path, capsys):
    book = tmp_path / "book.csv"
    book.write_text("contract,payoff,strike,expiry,spot,vol\neuropean,call,1,1,1,20%")
    assert main(["risk", str(book), "--scheduler", client.scheduler.address]) == 1
    return capsys.readouterr().err


def test_the_last_worker_goes(client, monkeypatch, tmp_path, capsys):
    submit = client.submit

    def submit_too_late(*arguments, **options):
        client.sync(client.cluster.workers[0].close)
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", submit_too_late)
    with pytest.raises(RuntimeError, match=r"no worker for 0\.3 seconds"):
        greeks.book(BOOK, client=client)
    assert "has had no worker" in command(client, tmp_path, capsys)


@pytest.mark.parametrize(
    ("missing", "text"),
    [("jaxbarrier", "cannot import"), ("jaxbarrier.runtime.version", "has an older version")],
)
def test_the_scheduler_lacks_this_jaxbarrier(client, monkeypatch, missing, text):
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(RuntimeError, match=f"the Dask scheduler {text}"):
        greeks.book(BOOK, client=client)


def test_another_version_is_refused_by_the_command(client, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(cluster, "source_digest", lambda: "edited")
    assert "scheduler has another version of jaxbarrier" in command(client, tmp_path, capsys)


def test_a_jobs_own_error_comes_through(client):
    def fail():
        raise TimeoutError("of the job")

    runner = cluster.Cluster(client)
    with pytest.raises(TimeoutError, match="of the job"):
        runner.result(runner.submit(fail))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("is_missing", "joins_late", "text"),
    [
        (True, False, "the Dask worker at .* cannot import"),
        (False, False, "the Dask worker at .* has another version"),
        (True, True, "start one that has jaxbarrier"),  # Dask closes it at its first job
        (False, True, "the Dask worker at .* has another version"),
    ],
)
def test_a_worker_lacks_this_jaxbarrier(is_missing, joins_late, text):
    def spoil():
        if is_missing:
            for name in [*sys.modules, "jaxbarrier"]:
                if name.split(".")[0] == "jaxbarrier":
                    sys.modules[name] = None
        else:
            from jaxbarrier.runtime import cluster, version

            cluster.source_digest = version.source_digest = lambda: "edited"

    def compute(client):
        runner = cluster.Cluster(client)
        client.run(spoil)
        return runner.result(runner.submit(abs, -1))

    with local_client(1, processes=True) as client:
        if not joins_late:
            client.run(spoil)
        with pytest.raises(RuntimeError, match=text):
            compute(client)
