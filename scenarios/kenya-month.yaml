description: A month of random outages at Kenya's rates, and one planned day of maintenance.
# The rates are the means of the monthly SAIFI and CAIDI that the regulator, EPRA, gives for 2023 and 2024.
# Another seed gives other outages: feederlab sweep kenya-month --vary seed=1,2,3,4

days: 30

controller:
  ride_through_h: 4

outages:
  - {per_month: 3.83, mean_hours: 2.54}
  - {day: 12, at: "09:00", hours: 8, announced: true}
