from .folder import check_destination as check_destination
from .folder import load_results as load_results
from .writing import write_audit as write_audit
from .writing import write_results as write_results
from .writing import write_units as write_units
