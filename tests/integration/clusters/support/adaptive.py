"""A user's script: a long study on an adaptive cluster of Slurm jobs, which start out held."""

from dask_jobqueue import SLURMCluster
from distributed import Client

import plom_dist as plom

JOBS = 3


def main():
    cluster = SLURMCluster(
        cores=1,
        memory="2GB",
        nanny=False,
        interface="lo",
        job_extra_directives=["--hold"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster):
        cluster.adapt(minimum=0, maximum=JOBS, interval="100ms")
        plom.study(plom.fit(plom.example_data()), m=10, realizations=10**7, seed=0)
