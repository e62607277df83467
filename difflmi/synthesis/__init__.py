"""Controllers for a plant: of full order by LMIs, or of a fixed structure by tuning."""

from ._output_feedback import Channel, OutputFeedback, output_feedback
from ._tuning.goals import H2, Cost, Gain, Passivity, Poles
from ._tuning.result import Reached, Tuned
from ._tuning.tune import tune

__all__ = [
    "H2",
    "Channel",
    "Cost",
    "Gain",
    "OutputFeedback",
    "Passivity",
    "Poles",
    "Reached",
    "Tuned",
    "output_feedback",
    "tune",
]
