"""Controllers of full order, by LMIs."""

from .interface import output_feedback
from .result import OutputFeedback
from .specification import Channel

__all__ = ["Channel", "OutputFeedback", "output_feedback"]
