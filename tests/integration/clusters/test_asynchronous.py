"""Calls from inside the event loop of an asynchronous Dask Client."""

import asyncio

import numpy as np
import pytest
from distributed import Client

import plom_dist as plom
from tests.integration.clusters.support.probes import Probe, logged


@pytest.mark.filterwarnings("ignore:The learned rows keep only")
def test_calls_inside_an_asynchronous_client(cluster, small_model, tmp_path):
    rows = plom.draw(small_model, count=50, seed=0)
    samples = plom.sample(small_model, realizations=3, seed=0).compute()
    cluster.add_workers(1, Probe())

    async def session():
        async with Client(cluster.address, asynchronous=True) as client:
            assert plom.draw(small_model, count=50, seed=0, workers=1).equals(rows)
            with pytest.warns(plom.PlomWarning, match="local threads.*asyncio.to_thread"):
                assert plom.draw(small_model, count=50, seed=0).equals(rows)
            assert not logged(tmp_path, "block")

            assert (await asyncio.to_thread(plom.draw, small_model, count=50, seed=0)).equals(rows)
            assert logged(tmp_path, "block")

            lazy = plom.sample(small_model, realizations=3, seed=0)
            np.testing.assert_array_equal(await client.compute(lazy), samples)

    asyncio.run(session())
