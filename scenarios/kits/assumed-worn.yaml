description: A cheap kit near the end of its life. Our assumption, not a measurement.
capacity: 55%
efficiency: [[0.05, 0.65], [0.2, 0.82], [0.5, 0.86], [1, 0.82]]
standby_w: 0.5
soc_error: 0.1    # its gauge shows 30 % when the battery cuts off
