description: A week of September in Miami, on the real weather year that comes with pvlib.
# NREL's TMY2 file is hourly, which understates how much the sun changes within the hour.

start: 2001-09-01
days: 7

weather:
  file: pvlib:12839.tm2          # the site and the zone come from the file

controller:
  ride_through_h: 6

outages:
  - {day: 4, at: "16:00", hours: 6}
