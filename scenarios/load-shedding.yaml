description: Rolling load shedding to a published timetable.

days: 7

outages:
  - {every: day, at: "06:00", hours: 2.5, announced: true}
  - {every: [mon, wed, fri], at: "18:00", hours: 4.5, announced: true}
  - {every: [tue, thu, sat], at: "22:00", hours: 4.5, announced: true}   # runs past midnight

expect:
  service.critical_unserved_wh: {max: 0}
