#!/bin/bash
# A study of the paper's size under Slurm: 320,000 realizations for each of 200 values of m.
# Copy this file, change the lines under each EDIT, and:
#
#     sbatch slurm_paper_study.sh
#
# Options after the script's name are added to the command, and win over those below. For the
# cost on your cores, run the same plom-dist command with --dry-run.
# If the time runs out, submit it again: the run goes on from its last commit.

#SBATCH --job-name=plom-dist-paper
# SIGTERM a minute before the limit lets rank 0 commit and leave in good order.
#SBATCH --signal=TERM@60
# EDIT: the ranks (one directs, the others work), the time, and any --partition or --account.
#SBATCH --ntasks=128
#SBATCH --time=02:00:00

set -eo pipefail

# EDIT: whatever puts plom-dist and your MPI on the path.
# module load openmpi; source ~/venv/bin/activate

# Or each rank's BLAS starts a thread for every core of its node.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# EDIT: pmi2 for MPICH and Intel MPI, pmix for Open MPI. `srun --mpi=list` shows what there is.
pmi=pmi2

# EDIT: your table, in quotes. The built-in example has the paper's 200 samples of 220 features.
data='--example'
out='paper.zarr'

srun --mpi="$pmi" --kill-on-bad-exit \
    plom-dist study "$data" --realizations 320000 --seed 0 --out "$out" "$@"
