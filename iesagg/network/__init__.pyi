from .flow import NetworkResult as NetworkResult
from .flow import power_flow as power_flow
from .reading import check_network as check_network
