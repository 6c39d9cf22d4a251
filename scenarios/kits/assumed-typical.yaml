description: A sound kit after a year in the field. Our assumption, not a measurement.
capacity: 90%
efficiency: [[0.05, 0.8], [0.2, 0.92], [0.5, 0.94], [1, 0.92]]   # a converter is at its worst under a light load
standby_w: 0.15
soc_error: 0.03
