#!/bin/bash
# A campaign of solver runs on MPI ranks under Slurm. From a folder that has examples/:
#
#     sbatch slurm_campaign.sh
#
# If the time runs out, submit it again: only the runs that were under way are made again.

#SBATCH --job-name=plom-campaign
# EDIT: one rank directs, and each of the others runs a solver, so take the batch and one more.
#SBATCH --ntasks=11
#SBATCH --time=01:00:00

set -eo pipefail

# EDIT: whatever puts plom-dist, your MPI and your solver on the path.
# module load openmpi ngspice; source ~/venv/bin/activate

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# EDIT: pmi2 for MPICH and Intel MPI, pmix for Open MPI. `srun --mpi=list` shows what there is.
pmi=pmi2

# EDIT: the solver, the laws and the question. All nodes must see this folder.
srun --mpi="$pmi" --kill-on-bad-exit plom-dist campaign \
  --command 'sh run.sh' --template 'examples/filter' --timeout 600 \
  --inputs 'examples/filter.toml' --of 'P(peak > 3)' --budget 30 --batch 10 --out 'filter.csv'
