"""Why a result is no larger, and where in the grid."""
