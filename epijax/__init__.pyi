# The public names. Type checkers read this file, and so does __init__.py: a line here makes a name public.

from epijax._errors import InputError as InputError
from epijax.api.batch import batch as batch
from epijax.api.demo import demo as demo
from epijax.api.devices import devices as devices
from epijax.api.diseases import diseases as diseases
from epijax.api.files import init as init
from epijax.api.fitting import fit as fit
from epijax.api.fitting import simulate as simulate
from epijax.api.forecasting import backtest as backtest
from epijax.api.forecasting import forecast as forecast
from epijax.api.likelihood import likelihood as likelihood
from epijax.api.papers import final_size as final_size
from epijax.api.papers import reproduce as reproduce
from epijax.api.reading import read as read
from epijax.api.run import Run as Run
from epijax.api.run import load as load
from epijax.api.sampling import compare as compare
from epijax.api.sampling import numpyro_model as numpyro_model
from epijax.api.sampling import sample as sample
from epijax.catalog import builtin_model as builtin_model
from epijax.cli.commands.optimize import optimize as optimize
from epijax.cli.commands.scenarios import scenarios as scenarios
from epijax.cli.commands.sensitivity import sensitivity as sensitivity
from epijax.execute.compiling.runtime import prepare as prepare
from epijax.model.model import Model as Model
from epijax.model.parameters.parameter import Parameter as Parameter
from epijax.solve.solution import integrate as integrate

from . import core as core

__version__: str
