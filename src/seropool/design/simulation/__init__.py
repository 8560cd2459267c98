"""Simulated surveys, drawn from a known truth and a seed."""

from seropool.design.simulation.example import example_survey, write_example
from seropool.design.simulation.lab import Lab, draw_specimens, draw_tests
from seropool.design.simulation.simulate import simulate_survey
from seropool.design.simulation.survey import SimulatedSurvey

__all__ = [
    "Lab",
    "SimulatedSurvey",
    "draw_specimens",
    "draw_tests",
    "example_survey",
    "simulate_survey",
    "write_example",
]
