"""The judge's thresholds, from how often it may be wrong. A power is the square of an S/N."""

from math import log

from ringrfi.stripe.robust.limits import chi_squared

# An undispersed group gains this much from the delays as seldom as noise passes 3 sigma, and a
# dispersed one loses it as seldom.
VOTE_POWER = chi_squared(1, 2.7e-3)
SEEN_POWER = chi_squared(1, 6e-5)  # 4 sigma: a group with less on the track has no say against it
# However clear a group's gain is, two unrelated pieces of interference give as much by lining up:
# about once in 150 groups, where the band is busy. So no group can add more to the odds.
GROUP_ODDS = log(150)
# A block has room for about 10,000 different tracks, and 1 block in 100 may let a false one pass.
TRACK_ODDS = log(1e4 / 1e-2)
# At the square of those odds, groups that lose do not count against it: interference that crosses
# a track must not condemn it. At the cube, nor does an upward slant beside it.
SURE_ODDS, CERTAIN_ODDS = 2 * TRACK_ODDS, 3 * TRACK_ODDS
# Two neighbouring groups that have nothing to do with each other lean as a track does about one
# time in three. If each pair that does not counts double, chance ever gives a lead of n once in
# 2.7^n events: the first of these once in 150, and the second once in 170,000.
LEANING_PAIRS, SURE_LEANING_PAIRS = 5, 12
# A fainter event that is kept by mistake costs a search a few triggers, and a brighter one dozens.
CHEAP_SNR = 40.0
EDGE_SNR = 6.0  # a fainter event has no edge that could be measured
# An event that sweeps for no longer than it lasts is one group. Its delay must be this clear...
DELAY_POWER = chi_squared(1, 6e-5)
# ...unless its block has no plainly undispersed event. Then 1 in 40 of those that come may pass,
QUIET_DELAY_POWER = chi_squared(1, 5e-2)
# and one too faint to trigger a search need only fit as well as a burst does 39 times in 40.
HARMLESS_SNR = 7.0
PLAIN_SNR = 8.0  # noise gives no event of this S/N
# Pulses on the law's curve fit a straight line this much better less than once in 2,000 times.
STRAIGHT_POWER = chi_squared(1, 5e-4)

# The rest describe the sky. Bursts have been seen to fill no less than about a tenth of a band,
LEAST_SHARE = 0.08
LEAST_SPAN = 0.04  # of which scintillation may light only a part.
