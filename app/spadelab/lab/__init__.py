"""A connected bench and its session, as scripts, the terminal and the console use it.

Start with `session.py`, which connects a bench and starts runs on it. `scripting.py` builds the public class
`Lab` on it, `terminal.py` shows a run at a terminal, and `console/` holds the window's logic. The package may
import `sequencer` and the packages below it, but not `report`, `gui`, `cli` or Qt.
"""
