"""The console's Runs panel, which lists stored runs, opens one, or compares several.

It only displays what `analysis` and `lab.workspace` compute. It may import those, the packages below them,
and the console's shared widgets and views. It imports `report` only inside functions, so that the console
starts without matplotlib. Start with `catalogue.py` for the list, then `details.py` for an opened run.
"""

from spadelab.gui.panels.runs.catalogue import RunsPanel

__all__ = ["RunsPanel"]
