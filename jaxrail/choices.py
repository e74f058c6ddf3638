"""What users choose between, and the defaults. Free of heavy imports, for the sake of `jaxrail --help`."""

from typing import Literal

ControllerName = Literal[
    "timetable", "search", "learned", "hybrid", "milp", "minlp", "policy", "guided", "follow_load", "even_headways"
]
TimingName = Literal["earliest", "device", "lp", "nlp"]
RuleName = Literal["first", "cheapest", "vote"]
SolverName = Literal["auto", "gurobi", "highs"]
NoiseName = Literal["poisson", "none"]
ForecastName = Literal["exact", "expected"]

# When a solver stops: seconds per decision, and the relative gap.
DEFAULT_TIME_LIMIT, DEFAULT_GAP = 8.0, 1e-3
