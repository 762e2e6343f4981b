"""The paper's simulation designs, and studies of size, power, bias and coverage."""

from selcox.simulate.designs import Scenario
from selcox.simulate.studies import grid, run_plasmode, run_study, run_subsampling
from selcox.simulate.study import Study

__all__ = ["Scenario", "Study", "grid", "run_plasmode", "run_study", "run_subsampling"]
