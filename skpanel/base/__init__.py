"""What all estimators share, and what a fitted one offers.

_model.py      the three steps of every fit: check, solve and store
_regressor.py  models that give an index, and those that have coefficients
_mean.py       models that have a mean function, and those that have a full likelihood
_resampled.py  wrappers that fit a model to resamples
_imputed.py    wrappers that fit a model to each completed copy of X
_parts.py      the parts of a joint model, each with its table of coefficients
_refit.py      a second fit to the user's data, for the checks of a model
_route.py      finds the model inside any wrappers, and hands out what it offers
_routing.py    the weights and groups that a wrapper requests, and hands on
_columns.py    the user's X and its names, as they pass through a pipeline
_expected.py   expected counts beside observed ones
_clusters.py   the clusters of a fit's subjects
_scores.py     concordance and deviance
"""

from ._clusters import Clusters as Clusters
from ._columns import Columns as Columns
from ._columns import fit_transformers as fit_transformers
from ._columns import last_step as last_step
from ._columns import n_columns_seen as n_columns_seen
from ._columns import transformers as transformers
from ._expected import Expected as Expected
from ._expected import Visits as Visits
from ._imputed import Imputed as Imputed
from ._mean import FittedMean as FittedMean
from ._mean import LikelihoodModel as LikelihoodModel
from ._mean import Maximised as Maximised
from ._mean import MeanModel as MeanModel
from ._mean import Strata as Strata
from ._mean import well_followed as well_followed
from ._model import Batch as Batch
from ._model import BatchSolver as BatchSolver
from ._model import Model as Model
from ._model import Solution as Solution
from ._model import SolutionT as SolutionT
from ._model import check_events as check_events
from ._model import has_probability_weights as has_probability_weights
from ._model import lacking as lacking
from ._model import left_out_by as left_out_by
from ._parts import COUNT as COUNT
from ._parts import TERMINAL as TERMINAL
from ._parts import VISIT as VISIT
from ._parts import Parts as Parts
from ._parts import check_part as check_part
from ._parts import table_of_parts as table_of_parts
from ._refit import PerturbableModel as PerturbableModel
from ._refit import Perturbation as Perturbation
from ._refit import Refit as Refit
from ._regressor import Predictor as Predictor
from ._regressor import Regressor as Regressor
from ._regressor import check_exponentiate as check_exponentiate
from ._regressor import has_ratios as has_ratios
from ._resampled import Resampled as Resampled
from ._resampled import Resamples as Resamples
from ._resampled import percentiles as percentiles
from ._route import WEIGHTS_NOT_GIVEN as WEIGHTS_NOT_GIVEN
from ._route import Coefficients as Coefficients
from ._route import Route as Route
from ._route import completed_fits as completed_fits
from ._routing import InheritsRequests as InheritsRequests
from ._routing import Wish as Wish
from ._routing import fit_arguments as fit_arguments
from ._routing import is_routing as is_routing
from ._routing import request_of as request_of
from ._scores import concordance_of as concordance_of
from ._scores import deviance as deviance

__all__: list[str] = []
