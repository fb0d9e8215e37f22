"""Several devices, CUDA, and a Dask cluster on this machine."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from distributed import Client, LocalCluster

import greeks
from greeks import _blocks
from jaxbarrier_cli import main
from tests import kinds

ROOT = Path(__file__).parents[2]
BOOK = [
    greeks.Position(*kinds.build(kind, kinds.draw(count, 3)))
    for kind, count in {"European": 131, "Exchange": 2}.items()
]
ON_FOUR_DEVICES = """
import sys, greeks, numpy as np
from jaxbarrier.runtime import workers
from tests.runtime.test_scale import BOOK
np.savez(sys.argv[1], **greeks.book(BOOK, ["delta"]).columns())
assert workers._sharded.cache_info().currsize == 1
"""


@pytest.mark.exhaustive
def test_four_virtual_devices_give_the_same_book(tmp_path):
    command = [sys.executable, "-c", ON_FOUR_DEVICES, tmp_path / "risk.npz"]
    subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, cwd=ROOT, check=True)
    with np.load(tmp_path / "risk.npz") as found:
        for name, values in greeks.book(BOOK, ["delta"]).columns().items():
            np.testing.assert_allclose(found[name], values, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(
    "kind", ["Barrier, double", "ScheduledBarrier", "CouponNote", "CorridorOption", "HighLow"]
)
def test_prices_and_greeks_lower_for_cuda(kind):
    function = jax.jit(partial(greeks.compute, names=["delta", "vega"]))
    exported = jax.export.export(function, platforms=["cuda"])(*kinds.build(kind, kinds.draw(5, 1)))
    assert exported.platforms == ("cuda",)
    assert [(x.shape, x.dtype) for x in exported.out_avals] == [((5,), np.float64)] * 3
    assert "callback" not in exported.mlir_module()


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "")  # the workers then compile a batch as this process does
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local, **quiet) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.exhaustive
def test_a_cluster_gives_the_local_results_though_a_worker_dies(
    client, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(_blocks, "_POINTS", 131 * 3)
    axes = {"spot": greeks.relative([-0.1, 0, 0.1]), "vol": greeks.shift(np.linspace(0, 0.1, 60))}
    local, victim = greeks.sweep(BOOK[:1], **axes), next(iter(client.run(os.getpid).values()))
    submit, submitted = client.submit, []

    def submit_and_kill(*arguments, **options):
        submitted.append(submit(*arguments, **options))
        if len(submitted) == 20:
            os.kill(victim, 9)
        return submitted[-1]

    monkeypatch.setattr(client, "submit", submit_and_kill)
    np.testing.assert_array_equal(greeks.sweep(BOOK[:1], client=client, **axes).pnl, local.pnl)
    assert len(submitted) > 60
    assert victim not in client.run(os.getpid).values()

    (tmp_path / "book.csv").write_text(
        "contract,payoff,strike,expiry,spot,vol\neuropean,call,1,1,1,20%"
    )
    options = ["--greeks", "price", "--scheduler", client.scheduler.address]
    assert main(["risk", str(tmp_path / "book.csv"), *options]) == 0
    assert "0.079656" in capsys.readouterr().out
