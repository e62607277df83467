"""Controllers for a plant: of full order by LMIs, or of a fixed structure by tuning."""

__all__: list[str] = []
