"""How far a validated dispatch may pass a limit."""

POWER_TOLERANCE_MW = 1e-3
LOW_VOLTAGE_POWER_TOLERANCE_MW = 1e-4
VM_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
ENERGY_TOLERANCE_MWH = 1e-5

# By column of `Validation.steps`.
TOLERANCES = {
    "vm_excess_pu": VM_TOLERANCE_PU,
    "loading_excess_percent": LOADING_TOLERANCE_PERCENT,
    "energy_excess_mwh": ENERGY_TOLERANCE_MWH,
}
