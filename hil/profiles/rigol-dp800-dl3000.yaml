description: >-
  A Rigol DP800 supply that discharges and a Rigol DL3000 load that charges, in parallel, over SCPI. Something
  else must hold the voltage at their terminals. Neither has a dead-man timer.

# Sources: the DP800 commands in github.com/sigrokproject/libsigrok (scpi-pps), and the drivers in
# github.com/mbA2D/Test_Equipment_Control and github.com/K-Dense-AI/lab-instrument-mcps.
variables:
  max_v: 14                  # the supply's voltage; above the bus, and safe for what holds the bus
  max_a: 2                   # the most current, either way
  channel: 1
  cutoff_share: 0.75         # of max_v; below that voltage the load draws nothing, and so spares the battery

instruments: [supply, load]

setup:
  - {instrument: supply, scpi: "*IDN?", expect: ",DP8"}
  - {instrument: load, scpi: "*IDN?", expect: ",DL3"}
  - {instrument: supply, scpi: ":SOUR$channel:VOLT", payload: $max_v}
  - {instrument: load, scpi: ":SOUR:FUNC:MODE", payload: FIX, expect: "^FIX",
     remedy: "Leave its list, wave or battery mode on the panel; some firmware needs the load switched off and on."}
  - {instrument: load, scpi: ":SOUR:FUNC", payload: CURR, expect: "^(CC|CURR)"}
  - {instrument: load, scpi: ":SOUR:CURR:VON", payload: $max_v, scale: $cutoff_share, keep: higher}

readings:
  load_v: {instrument: load, scpi: ":MEAS:VOLT?", max_age_s: 5, limit: $max_v}
  supply_a: {instrument: supply, scpi: ":MEAS:CURR? CH$channel", max_age_s: 5, limit: $max_a}
  load_a: {instrument: load, scpi: ":MEAS:CURR?", scale: -1, max_age_s: 5, limit: $max_a}
  net_a: {sum: [supply_a, load_a]}
  battery_w: {product: [load_v, net_a]}

writes:
  - {instrument: supply, scpi: ":SOUR$channel:CURR", setpoint: battery_w, per: load_v, max_v: $max_v,
     min: 0, max: $max_a, step: 0.001, safe: "0"}
  - {instrument: load, scpi: ":SOUR:CURR:LEV:IMM", setpoint: battery_w, scale: -1, per: load_v, max_v: $max_v,
     min: 0, max: $max_a, step: 0.001, safe: "0"}
  - {instrument: supply, scpi: ":OUTP CH$channel,", setpoint: battery_w, above: 0.01, payload: "ON", safe: "OFF",
     readback: {scpi: ":OUTP? CH$channel", max_age_s: 1}}
  - {instrument: load, scpi: ":SOUR:INP:STAT", setpoint: battery_w, scale: -1, above: 0.01, payload: "ON", safe: "OFF"}
