"""What the fork server loads once, so that each process forked from it starts at once."""

import distributed.cli.dask_scheduler
import distributed.cli.dask_worker  # noqa: F401
import pytest  # noqa: F401

import plom_dist as plom
import plom_dist.cli.main
import plom_dist.sampling.export
import plom_dist.studies.run
from plom_dist.chains.block import states
from plom_dist.generators.base import geometry_of
from plom_dist.runs.planning import sampling_block

_model = plom.fit(plom.example_data())
states(
    geometry_of(_model, _model.m),
    sampling_block(_model, realizations=1, m=None, steps=1, dynamics=None),
)
