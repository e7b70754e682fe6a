#!/bin/bash
# plom-dist on MPI ranks under PBS. Copy this file, change the lines under each EDIT, and:
#
#     qsub pbs_mpi.sh
#
# If the time runs out, submit it again: the run goes on from its last commit.

#PBS -N plom-dist
#PBS -j oe
# EDIT: the ranks (one directs, the others work), the time, and any -q queue or -A account.
# Torque spells the first line -l nodes=2:ppn=32.
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=01:00:00

set -eo pipefail
cd -- "${PBS_O_WORKDIR:?submit this script with qsub}"

# EDIT: whatever puts plom-dist and your MPI on the path.
# module load openmpi; source ~/venv/bin/activate

# EDIT: the command. Keep each path in quotes.
arguments=(study 'runs.csv' --realizations 10000 --out 'run.zarr')

# Or each rank's BLAS starts a thread for every core of its node.
# These go through env, since not every mpiexec passes its variables on to other nodes.
threads=(OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1)

mpiexec -n "$(wc -l <"$PBS_NODEFILE")" env "${threads[@]}" plom-dist "${arguments[@]}"
