version: 1
name: format 2
description: ''
seed: 1
start: '2026-01-01'
days: 1
site: {latitude: -0.8, longitude: 37.75, timezone: Africa/Nairobi}
weather:
  file: []
  clouds: true
  correlation: 0.9
step: {control_s: 3600, plant_s: 1800}
feeder:
  households:
  - {tilt_deg: 20.0, azimuth_deg: 90.0, kind: basic}
  - id: =shop
    battery_wh: 20.0
    appliances:
    - {name: fridge, power_w: 6.0, critical: true, from: '00:00', to: '24:00', kind: plain}
    - name: pump
      power_w: 20.0
      critical: false
      from: 07:00
      to: '11:00'
      kind: plain
      chance: 0.9
      hours: [1.0, 2.0]
      bursts: 2
      wander_min: 10.0
  lines: []
  layout: star
  line_m: [50.0, 200.0]
  voltage_v: 48.0
  ohm_per_km: 8.0
  v_min_pu: 0.95
  v_max_pu: 1.05
pv:
  rated_w: [20.0, 40.0]
  losses: 0.1
  tilt_deg: 10.0
  life_years: 15.0
battery: {capacity_wh: 60.0, power_w: 20.0, efficiency: 0.95, soc_min: 0.2, soc_max: 1.0, soc_start: 0.6, chemistry: lead_acid}
converter: {rating_w: 100.0, efficiency: 1.0, standby_w: 0.0}
grid: {connected: true, rating_w_per_household: 60.0, efficiency: 1.0, standby_w: 0.0}
loads:
  appliances:
  - {name: standby, power_w: 0.5, critical: true, from: '00:00', to: '24:00', kind: plain}
  - {name: evening light, power_w: 4.0, critical: true, from: '18:30', to: '22:30', kind: light}
  - {name: morning light, power_w: 3.0, critical: true, from: '05:00', to: '06:30', kind: light}
  - {name: fan, power_w: 18.0, critical: false, from: '08:00', to: '18:00', kind: fan}
  - {name: phone, power_w: 5.0, critical: false, from: '17:00', to: '19:00', kind: plain}
  size: [0.8, 1.2]
targets: {lit: 0.99, served: 0.8}
prices:
  currency: KES
  import_per_kwh:
  - {from: '06:00', to: '22:00', per_kwh: 28.0}
  - {from: '22:00', to: '06:00', per_kwh: 14.0}
  wear_per_kwh: 13.0
  flexible_lost_per_kwh: 260.0
  critical_lost_per_kwh: 5200.0
  pv_per_w: 100.0
  battery_per_wh: 45.0
  discount_rate: 0.08
cost: {grid: 0.023, reserve: 0.23, curtailment: 1.0, degradation: 0.27, shedding: 1.0, flexible_per_wh: 20.0, critical_per_wh: 1000.0}
controller:
  name: drjcc
  reliability: 0.95
  objective: bill
  outages: {per_month: 20.0, mean_hours: 4.0}
  allocation: nested
  ambiguity: unimodal
  ride_through_h: 2.0
  solver: auto
  horizon: growing
  keep_soc: 0.95
  cut_soc: 0.7
outages:
- day: 1
  every: []
  at: '19:00'
  hours: 4.0
  announced: false
- every: [day]
  at: 09:00
  hours: 1.0
  announced: true
events:
- day: 1
  every: []
  at: '12:00'
  hours: 2.0
  kind: storm
  households: []
  sun: 0.1
  factor: 2.0
expect:
  service.outage_h: {max: 5.0}
bench:
  name: lab
  period_s: 1.0
  wait_s: 20.0
  allow_speedup: false
  window:
    day: 1
    every: []
    at: '18:00'
    hours: 4.0
  devices: {}
  emulator: {ideal: false, converter_efficiency: 0.97, standby_w: 0.05, current_limit: 1.25, sag: 0.02, noise_w: 0.02,
    noise_soc: 0.0002}
  faults: []
