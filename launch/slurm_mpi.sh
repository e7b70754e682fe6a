#!/bin/bash
# plom-dist on MPI ranks under Slurm. Copy this file, change the lines under each EDIT, and:
#
#     sbatch slurm_mpi.sh
#
# If the time runs out, submit it again: the run goes on from its last commit.

#SBATCH --job-name=plom-dist
# SIGTERM a minute before the limit lets rank 0 commit and leave in good order.
#SBATCH --signal=TERM@60
# EDIT: the ranks (one directs, the others work), the time, and any --partition or --account.
#SBATCH --ntasks=64
#SBATCH --time=01:00:00

set -eo pipefail

# EDIT: whatever puts plom-dist and your MPI on the path.
# module load openmpi; source ~/venv/bin/activate

# Or each rank's BLAS starts a thread for every core of its node.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# EDIT: pmi2 for MPICH and Intel MPI, pmix for Open MPI. `srun --mpi=list` shows what there is.
pmi=pmi2

# EDIT: the command. Keep each path in quotes. Arguments after the script's name replace it.
arguments=(study 'runs.csv' --realizations 10000 --out 'run.zarr')

if (($#)); then arguments=("$@"); fi
srun --mpi="$pmi" --kill-on-bad-exit plom-dist "${arguments[@]}"
