"""The operator's console: the Qt window from which the bench is run.

This is the only package that imports Qt. It may import every other package but `cli`. It holds no bench
logic: it sends commands to a `lab.console.controller.Controller`, and polls that for the state to show.

Start reading at `window.py`, which puts the parts together. `pages.py` lists the pages, whose code is in
`panels`; `views` has the plots and tables that they share. `application.py` starts the program.
"""
