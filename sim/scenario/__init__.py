"""What an experiment is set to do."""

from sim.scenario.loading import load_scenario, parse_settings, scenario_names
from sim.scenario.model import Scenario

__all__ = ["Scenario", "load_scenario", "parse_settings", "scenario_names"]
