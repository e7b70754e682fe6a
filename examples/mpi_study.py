"""A study on MPI ranks. Run it again, on any number of ranks, and it resumes from its store.

mpiexec -n 4 python mpi_study.py
"""

import plom_dist as plom

# Every rank runs what stands before the block, so all the work belongs inside it.
with plom.mpi():
    # Only rank 0 gets here. The other ranks run its chains, and exit when the block ends.
    model = plom.fit(plom.example_data())
    curve = plom.study(model, m=[5, 10, 20], realizations=200, seed=0, out="mpi_study.zarr")
    print(curve[["d2", "stderr"]].to_dataframe())
