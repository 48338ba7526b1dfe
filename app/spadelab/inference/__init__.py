"""The statistics of the measurement: calibration curves, estimators, tests and bounds. Arrays in, arrays out.

A scene is two sources at x₁ = c − d/2 and x₂ = c + d/2, in units of the beam waist w0, with the shares p and
1 − p of the light. Its data are the fractions y of the total power in each mode, one row for each time bin.
Their mean is μ = p·I₁(x₁) + (1 − p)·I₂(x₂), with the calibration curves I, and their covariance is Γ. The
loss is (y − μ)ᵀ Γ⁻¹ (y − μ). To whiten is to multiply by a matrix W with W Γ Wᵀ = 1.

This package knows nothing of devices, files or runs. Of spadelab it imports only `arrays` and `errors`. Start
with `responses/curves.py`, then `fit/estimator.py`.
"""
