description: The paper's overcast day, with an announced blackout from 04:00 to 18:00.
# After Fig. 6 of doi:10.1109/TSG.2022.3150397. Set announced to false to see what the notice is worth.

days: 2                          # the first day is there to prepare in

events:
  - {kind: storm, day: 2, hours: 24, sun: 35%}

outages:
  - {day: 2, at: "04:00", hours: 14, announced: true}
