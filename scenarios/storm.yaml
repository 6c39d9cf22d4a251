description: A storm that the forecast missed brings down the grid, and then a household's line.

days: 3

controller:
  ride_through_h: 8

events:
  - {kind: storm, day: 2, at: "13:20", hours: 6, sun: 10%}
  - {kind: line_cut, day: 2, at: "17:40", hours: 20, households: [h7]}

outages:
  - {day: 2, at: "15:10", hours: 11}
