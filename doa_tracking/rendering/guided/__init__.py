"""The default extraction: dereverberation, masks that the tracks guide, an adaptive beam, and a post-filter.

Everything is learnt from the sound so far, a block of frames at a time. A track's direction is only a prior,
so it may be some degrees off. The arrays exchange likelihoods and magnitudes, never phases, so they need no
common sample clock. All spectra here have the bins first.
"""
