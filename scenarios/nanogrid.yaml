description: An off-grid mesh of eight homes that share power by their own voltage curves, with no central controller.
# The homes, the lines and the kit are our assumptions. What would more storage bring?
# feederlab sweep nanogrid --vary battery.capacity_wh=90,120,180

days: 7

grid: {connected: false}
controller: {name: local}
kit: assumed-droop
pv: {rated_w: 70}
battery: {capacity_wh: 120, power_w: 30}

feeder:
  v_min_pu: 0.75      # 36 V
  v_max_pu: 1.0834    # 52 V
  households:
    - {id: h1}
    - {id: h2, pv_w: 140, battery_wh: 240, battery_w: 60}
    - {id: h3, pv_w: 0, battery_wh: 0}      # it lives on its neighbours
    - {id: h4}
    - {id: h5}
    - {id: h6, pv_w: 140, battery_wh: 240, battery_w: 60}
    - {id: h7, pv_w: 0, battery_wh: 0}
    - {id: h8}
  lines:              # a ring, and one line across it
    - {from: busbar, to: h1, length_m: 30}
    - {from: h1, to: h2, length_m: 45}
    - {id: north, from: h2, to: h3, length_m: 60}
    - {from: h3, to: h4, length_m: 40}
    - {from: h4, to: h5, length_m: 70}
    - {from: h5, to: h6, length_m: 35}
    - {from: h6, to: h7, length_m: 55}
    - {from: h7, to: h8, length_m: 40}
    - {from: h8, to: busbar, length_m: 50}
    - {id: tie, from: h2, to: h6, length_m: 90}

events:
  - {kind: line_cut, day: 3, at: "15:00", hours: 30, lines: [north]}   # h3 is then fed the other way round
