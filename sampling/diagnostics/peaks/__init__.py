"""Mass that one term of a formula holds, and that no draw may visit.

Draws that all miss a narrow or distant peak agree with one another, so nothing computed from them can show it. The
formula can: a sum hides its peaks from a search, but each term alone slopes toward its own from anywhere. So `terms`
splits the tree, `climbing` takes each term to its top and measures its shape, and `search` weighs the whole formula
there by importance sampling. `most_missed` compares those weights with what a run saw.
"""

from sampling.diagnostics.peaks.search import Peak, most_missed, peaks_of
from sampling.diagnostics.peaks.terms import has_terms, lists_its_terms

__all__ = ["Peak", "has_terms", "lists_its_terms", "most_missed", "peaks_of"]
