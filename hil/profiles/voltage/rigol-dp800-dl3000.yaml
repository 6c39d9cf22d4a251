description: >-
  A Rigol DP800 supply and a Rigol DL3000 load in parallel, both at constant voltage, over SCPI. They hold the bus
  voltage at the terminals of a kit. Neither has a dead-man timer.

# Sources: the DP800 commands in github.com/sigrokproject/libsigrok (scpi-pps), and the drivers in
# github.com/mbA2D/Test_Equipment_Control and github.com/K-Dense-AI/lab-instrument-mcps.
variables:
  min_v: null                # the voltages that the kit may be given
  max_v: null
  max_a: null                # the current limit each way; above the kit's largest current
  slew_v_per_s: 10
  margin_v: 0.05             # the supply stays this far below the bus voltage and the load above, so they never fight
  channel: 1

instruments: [supply, load]
slew_v_per_s: $slew_v_per_s

setup:
  - {instrument: supply, scpi: "*IDN?", expect: ",DP8"}
  - {instrument: load, scpi: "*IDN?", expect: ",DL3"}
  - {instrument: supply, scpi: ":SOUR$channel:CURR", payload: $max_a}
  - {instrument: load, scpi: ":SOUR:FUNC:MODE", payload: FIX, expect: "^FIX",
     remedy: "Leave its list, wave or battery mode on the panel; some firmware needs the load switched off and on."}
  - {instrument: load, scpi: ":SOUR:FUNC", payload: VOLT, expect: "^(CV|VOLT)"}
  - {instrument: load, scpi: ":SOUR:VOLT:RANG", payload: 150}
  - {instrument: load, scpi: ":SOUR:VOLT:ILIM", payload: $max_a}

readings:
  bus_v: {instrument: load, scpi: ":MEAS:VOLT?", max_age_s: 3}
  supply_a: {instrument: supply, scpi: ":MEAS:CURR? CH$channel", scale: -1, max_age_s: 3, limit: $max_a}
  load_a: {instrument: load, scpi: ":MEAS:CURR?", max_age_s: 3, limit: $max_a}
  net_a: {sum: [supply_a, load_a]}
  battery_w: {product: [bus_v, net_a]}

writes:
  - {instrument: supply, scpi: ":SOUR$channel:VOLT", setpoint: bus_v, offset: -$margin_v,
     min: $min_v, max: $max_v, step: 0.01, safe: $min_v}
  - {instrument: load, scpi: ":SOUR:VOLT:LEV:IMM", setpoint: bus_v, offset: $margin_v,
     min: $min_v, max: $max_v, step: 0.01, safe: $max_v}
  - {instrument: load, scpi: ":SOUR:INP:STAT", setpoint: bus_v, above: 0, payload: "ON", safe: "OFF"}
  - {instrument: supply, scpi: ":OUTP CH$channel,", setpoint: bus_v, above: 0, payload: "ON", safe: "OFF",
     readback: {scpi: ":OUTP? CH$channel", max_age_s: 1}}
