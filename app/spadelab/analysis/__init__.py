"""From stored steps to results. The live view uses the same code."""
