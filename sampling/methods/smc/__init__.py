"""Sequential Monte Carlo samplers (Del Moral, Doucet and Jasra, 2006), in the waste-free form (Dau and Chopin, 2022).

A population starts where drawing is easy, and is carried to a hard distribution through a sequence of others. Each
stage weighs the particles, resamples a few as seeds, and grows each seed into a short chain: `population`. The chains'
proposals are fitted to the population, so nothing needs tuning: `proposals` and `clusters`.

Two sequences use that one step, each on a target put in the form of `landscapes`, and each ending in `settled` chains.

- `tempering/` turns on a likelihood, or a formula, by degrees. It gives the evidence too, and weighs separate modes.
- `levels` closes in on a rare event, and `rare` makes of that an estimate, or draws under a rare condition.
"""
