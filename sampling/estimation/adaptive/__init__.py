"""Fit a proposal to the rare events that matter, for adaptive importance sampling.

`aims` lists what to aim at: the functions' `events`, a condition, and the `thresholds` of far quantiles.
`cross_entropy` follows each of those `goals` through `normal_space`, with mixtures from `mixture_fit` and `proposals`.
An event with too many regions for that is read as one of `systems`, whose `design_points` give a proposal by `ghk`.
"""
