"""What users choose between, and the defaults. Free of heavy imports, for the sake of `jaxrail --help`."""

from typing import Literal

TimingName = Literal["earliest", "device", "lp", "nlp", "policy"]
RuleName = Literal["first", "cheapest", "vote"]
SolverName = Literal["auto", "gurobi", "highs"]
NoiseName = Literal["poisson", "none"]
ForecastName = Literal["exact", "expected"]

# When a solver stops: seconds per decision, and the relative gap.
DEFAULT_TIME_LIMIT, DEFAULT_GAP = 8.0, 1e-3
# Seconds that a change of line must save a routed trip.
DEFAULT_TRANSFER_PENALTY = 300
