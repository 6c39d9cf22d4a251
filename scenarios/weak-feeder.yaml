description: Ten households along one long, thin line, where voltage is the limit.

days: 3

feeder:
  layout: chain                  # each household hangs on the one before it
  line_m: [30, 60]
  ohm_per_km: 12

controller:
  ride_through_h: 4

outages:
  - {day: 2, at: "19:00", hours: 4}
