"""The pages and live columns of the console. `gui.pages` lists them, and each is built when first needed.

A panel polls the controller in its `refresh` method, and passes the operator's commands on to it. It may
import `gui.views`, the helpers of `gui` and the layers below `gui`. Start reading at `overview.py`.
"""
