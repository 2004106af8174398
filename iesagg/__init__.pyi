from .backtesting.backtest import backtest as backtest
from .case import Case as Case
from .case import make_case as make_case
from .case.kinds import KINDS as KINDS
from .case.kinds import Kind as Kind
from .errors import Infeasible as Infeasible
from .errors import InputError as InputError
from .errors import LeftOut as LeftOut
from .files import example as example
from .files import init_case as init_case
from .files import load_case as load_case
from .model.baseline import baselines as baselines
from .model.baseline import by_day as by_day
from .model.operation import Operation as Operation
from .model.plan import community_savings as community_savings
from .model.tariff import daily_bill as daily_bill
from .network import power_flow as power_flow
from .paper.audit import audit as audit
from .paper.firm_plans import firm_plan as firm_plan
from .paper.firm_search import firm_front as firm_front
from .paper.master_problem import coordinate as coordinate
from .paper.merit_order import paper_plan as paper_plan
from .paper.nsga2 import paper_front as paper_front
from .paper.offers import load_offers as load_offers
from .paper.price_rounds import negotiate as negotiate
from .paper.region import exact_cost_curve as exact_cost_curve
from .paper.region import projection as projection
from .paper.topsis import topsis as topsis
from .paper.unit import virtual_units as virtual_units
from .planning.least_cost import least_cost as least_cost
from .planning.recommendation import plan as plan
from .report import load_results as load_results
from .report import write_results as write_results
from .sharing import share as share
from .sharing.accounts import accounts as accounts
from .solving.highs import solve as solve
from .solving.workers import workers as workers
from .study import plan_of as plan_of
from .study import run as run

__version__: str

def _moved(module: str, name: str) -> object: ...
