"""Which scenarios and corners get a power flow. Unlike `Tuning`, these decide on safety."""

ROOM = 1.5  # on a linear estimate of how far a limit can move
FAR = 0.05  # a limit that is broken by more gets its cut anyway; for a voltage, a tenth of it
REACTIVE_LOSSES = 0.5  # Mvar per MW: the most by which losses move a source's reactive power
OWN_FLOW = 0.02  # a branch carries at least this share of a storage that lies below it
# A search for a worst case ends once its tangent rises by at most this share of the distance to the
# limit. So it is exact on the limit, and all calls agree on whether a point keeps it.
SEARCH_ACCURACY = 0.1
SAFETY_FACTOR = 1.1  # on that rise, as a convex limit lies a little above its tangent
MOST_SEARCH_STEPS = 12  # a vertex takes one or two, and a peak one more per flow that cancels
# Storages times buses times periods. Beyond it, a power flow per subtree takes minutes and many GB.
MOST_FOR_CORNERS = 1e8
