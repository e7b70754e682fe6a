"""A study and some learned samples on a Dask cluster.

python dask_client.py                   # starts two workers on this machine
python dask_client.py tcp://host:8786   # or uses a scheduler that is running
"""

import sys

from distributed import Client

import plom_dist as plom


def connect() -> Client:
    if len(sys.argv) > 1:
        return Client(sys.argv[1])
    return Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0")


def main() -> None:
    model = plom.fit(plom.example_data())
    # While a Client is active, all the chains run on its workers.
    with connect():
        curve = plom.study(model, m=[5, 10, 20], realizations=200, seed=0)
        # The realizations stay on the workers, and only their mean comes back.
        learned = plom.sample(model, realizations=200, seed=0)
        depth = learned[:, :, model.columns.index("depth")].mean().compute()
    print(curve[["d2", "stderr"]].to_dataframe())
    print(f"Mean depth of the learned beams: {depth:.4f} m")


if __name__ == "__main__":
    main()
