from . import figures as figures
from .answers.estimate import estimate as estimate
from .answers.optimize import optimize as optimize
from .answers.optimum import Optimum as Optimum
from .answers.predict import predict as predict
from .answers.sensitivity import sensitivity as sensitivity
from .calibration.run import calibrate as calibrate
from .campaigns.design import design as design
from .campaigns.result import Campaign as Campaign
from .campaigns.run import campaign as campaign
from .campaigns.simulate import simulate as simulate
from .campaigns.suggest import suggest as suggest
from .conditioning.run import conditional as conditional
from .errors import PlomError as PlomError, PlomWarning as PlomWarning, as_flags as as_flags
from .example import example_data as example_data
from .fitting.run import exact_distance as exact_distance, fit as fit
from .handover.chaos import chaos as chaos
from .handover.evaluate import evaluate as evaluate
from .handover.export import export as export
from .handover.regressor import PlomRegressor as PlomRegressor
from .learning.run import learn as learn
from .method.dynamics import Dynamics as Dynamics
from .model import Model as Model
from .output.page import check_output as check_output, write_report as write_report
from .output.saving import load as load, model_of as model_of, save as save
from .output.summary import summarize as summarize, to_dict as to_dict
from .parallel.mpi import mpi as mpi
from .runs.constraints import constrain as constrain
from .sampling.export import write_samples as write_samples
from .sampling.lazy import sample as sample
from .sampling.moments import compare as compare
from .sampling.rows import draw as draw
from .studies.run import study as study
from .tables import read_table as read_table, select_table as select_table
from .validation.run import validate as validate
from .version import __version__ as __version__
