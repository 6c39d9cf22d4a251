name: league-thin-line-v1
description: One long, thin line that cannot carry the evening's load.
# The batteries at the far end must hold up the voltage, and be charged when the line has room.
# A frozen case of `feederlab league`, so it leaves nothing to a default, and any change needs a new version.
# Its figures are our assumptions.

seed: 1   # seeds below 1000 are for training
days: 7
start: 2026-01-29   # train on weeks that start from here to 25 June
site: {latitude: -0.8, longitude: 37.75, timezone: Africa/Nairobi}
weather: {clouds: true, correlation: 0.9}   # synthetic
step: {control_s: 900, plant_s: 60}

feeder: {households: 10, layout: chain, line_m: [40, 80], ohm_per_km: 12, voltage_v: 48, v_min_pu: 0.95, v_max_pu: 1.05}
pv: {rated_w: [20, 40], losses: 10%, tilt_deg: 15}
battery: {capacity_wh: 80, power_w: 25, efficiency: 95%, soc_min: 20%, soc_max: 100%, soc_start: 60%}
converter: {rating_w: 100, efficiency: 95%, standby_w: 0.3}
grid: {connected: true, rating_w_per_household: 60, efficiency: 92%, standby_w: 2}

loads:
  size: [0.6, 1.4]
  appliances:
    - {name: standby, power_w: 0.5, critical: true, kind: plain, from: "00:00", to: "24:00"}
    - {name: evening light, power_w: 6, critical: true, kind: light, from: "18:30", to: "22:30", wander_min: 40}
    - {name: morning light, power_w: 3, critical: true, kind: light, from: "05:00", to: "06:30", chance: 70%}
    - {name: phone, power_w: 5, critical: false, kind: plain, from: "08:00", to: "21:00", hours: [1, 3], bursts: 1}
    - {name: fan, power_w: 18, critical: false, kind: fan, from: "09:00", to: "22:00", hours: [3, 8], bursts: 3}
    - {name: television, power_w: 20, critical: false, kind: plain, from: "18:00", to: "23:00", chance: 50%, hours: [1, 4], bursts: 2}

outages:
  - {per_month: 10, mean_hours: 3, announced: false}

targets: {lit: 99.9%, served: 90%}
prices:
  currency: USD
  import_per_kwh: 0.2
  off_schedule_per_kwh: 0.02
  wear_per_kwh: 0.1
  flexible_lost_per_kwh: 2
  critical_lost_per_kwh: 40
cost: {grid: 0.023, reserve: 0.23, curtailment: 1, degradation: 0.27, shedding: 1, flexible_per_wh: 20, critical_per_wh: 1000}

controller:
  name: backup
  keep_soc: 45%   # these two are tuned by benchmarks/league.py
  cut_soc: 45%
  reliability: 95%
  objective: bill
  allocation: nested
  ride_through_h: 0
  outages: {per_month: 10, mean_hours: 3}   # what `bill` is told
  ambiguity: unimodal
  margin: auto
  horizon: growing
  solver: auto
  deadline_s: 10
