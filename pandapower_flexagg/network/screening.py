"""Which mixed scenarios and corners get a power flow. Unlike `Tuning`, these decide on safety."""

ROOM = 1.5  # on a linear estimate of how far a limit can move
FAR = 0.05  # a limit that is broken by more gets its cut anyway; for a voltage, a tenth of it
OWN_FLOW = 0.02  # a branch carries at least this share of a storage that lies below it
# With losses, a mixed scenario that adds less is not solved: its first-order term, times the
# second figure, is added to the excess.
SLIGHT, SURCHARGE = 3e-3, 1.1
MOST_CLIMBS = 4
# Storages times buses times periods. Beyond it, a power flow per subtree takes minutes and many GB.
MOST_FOR_CORNERS = 1e8
