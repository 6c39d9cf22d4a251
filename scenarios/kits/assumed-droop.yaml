description: A 48 V kit that takes no orders, for a band of 36 to 52 V. Our assumption, not a measurement.
capacity: 90%
efficiency: [[0.05, 0.8], [0.2, 0.92], [0.5, 0.94], [1, 0.92]]
standby_w: 0.15
curves:
  pv_v: [51, 52]
  battery: [[44, 1], [47.5, 0], [48.5, 0], [51, -1]]   # it rests between 47.5 and 48.5 V
  flexible_v: [43, 41]
  critical_v: [38, 36]
  reconnect_v: 38
