"""Split the scatter of one bin into its causes, and advise the gains and ranges that would lower it.

Start with `channel_noise.py`, then `budget.py` and `advice.py`. `analysis/noise_survey.py` applies them to a
run. Of the analysis, this package may import `scene` and the layers below it.
"""
