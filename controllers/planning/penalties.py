"""What a plan gives up first when it cannot have everything. The lowest penalty goes first.

Each is a multiple of the objective's penalty scale, which is above all that a Wh costs or earns in normal operation.
"""

# These three are too low to cost anything. They set the order in which a plan uses what thin lines leave to it.
UNUSED_IMPORT = 1e-4  # per Wh booked to lift the busbar
LIFTED_BUSBAR = 1e-4  # per Wh that would raise all voltages as much
RISK = 0.01  # per Wh of the margin at which the voltage is not tested
# While the grid is up, no flexible load is shed to meet the two worst-case voltage limits or the paper's.
WORST_CASE_VOLTAGE = 0.25  # per Wh that would restore the limit
BELOW_MINIMUM_CHARGE = 0.5  # per Wh
BACKUP_ENERGY = 1.0  # per Wh missing, for each hour
SHEDDING_ON_GRID = 1.0  # per Wh of flexible load, in the paper's objective
CRITICAL_LOAD = 1.1  # per Wh, for each hour of missing backup energy that it must outrank: 24 to 48
ONE_STEP_BACKUP = 2.0  # added per Wh missing, in a plan of one interval, which has no day to add up over
RESERVE = 3.0  # per Wh of the margin that is not covered
DELIVERABLE_BACKUP = 6.0  # added to BACKUP_ENERGY while the grid is up, where it must outrank flexible load
VOLTAGE = 10.0  # per Wh that would restore the limit, as planned and with the margin called
