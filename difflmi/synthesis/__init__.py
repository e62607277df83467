"""Controllers for a plant: of full order by LMIs, or of a fixed structure by tuning."""

from ._output_feedback import Channel, OutputFeedback, output_feedback

__all__ = ["Channel", "OutputFeedback", "output_feedback"]
