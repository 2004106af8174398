from .writing import write_audit as write_audit
from .writing import write_results as write_results
from .writing import write_units as write_units
