from .analysis import analyze as analyze
from .analysis import analyze_pattern as analyze_pattern
from .experiment import run as run
from .report import write_report as write_report
from .result import LinkResult as LinkResult
from .scenario import Scenario as Scenario
from .scenario import load_scenario as load_scenario
from .virtual import VirtualBench as VirtualBench
