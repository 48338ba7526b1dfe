"""The console's logic without Qt: its commands, their queue, and the state that the window shows.

Start with `controller.py`, whose `Controller` the window calls and polls. The package may import
`lab.session`, `lab.connection`, `lab.manual`, `lab.workspace` and the packages below `lab`, but not
`lab.commission` or `gui`.
"""
