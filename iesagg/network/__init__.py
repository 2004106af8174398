"""The feeder that the sites stand on: AC power flows, violations and losses."""

from iesagg.network.flow import NetworkResult, power_flow
from iesagg.network.reading import check_network

__all__ = ["NetworkResult", "check_network", "power_flow"]
