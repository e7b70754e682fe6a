"""The variables of launchers that are not at hand, alone and inside each other."""

import os

import pytest

from plom_dist.parallel.launcher import detect_launch

STEP = "SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4"
SHELL = f"{STEP} SLURM_PTY_PORT=40000"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("", None),
        ("SLURM_PROCID=0 SLURM_NTASKS=64", None),  # the body of a batch script
        ("PMI_RANK=0 PMI_SIZE=1", None),
        ("PMI_RANK=² PMI_SIZE=4", None),
        ("PMI_RANK=3", (3, 4, False)),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=8", (0, 8, False)),
        ("PALS_RANKID=0 PMI_RANK=0 PMI_SIZE=16", (0, 16, True)),
        ("PMIX_RANK=0", (0, 1, False)),
        (f"{STEP} PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", (0, 4, True)),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0", None),
        (f"{STEP} PMIX_RANK=9 PMIX_NAMESPACE=prterun-node1-77@1", (9, 10, False)),
        (f"{STEP} PMI_ID=5 MPI_LOCALNRANKS=2", (5, 6, False)),
        (f"{STEP} PMI_RANK=5 PMI_SIZE=8", (5, 8, True)),
        (f"{SHELL} PMI_RANK=0 PMI_SIZE=4", None),
        (f"{SHELL} PMI_RANK=0 PMI_SIZE=4 MPI_LOCALNRANKS=4", (0, 4, True)),
        (f"{SHELL} OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=4", (0, 4, True)),
    ],
)
def test_the_rank_and_size_of_the_innermost_launcher(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    launch = detect_launch()
    assert (launch and (launch.rank, launch.size, launch.exact)) == expected
