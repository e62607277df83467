"""Python loops around compiled layers: design, sensitivities and large batches."""
