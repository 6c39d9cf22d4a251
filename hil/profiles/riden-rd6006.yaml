description: >-
  A Riden RD6006 on its own USB port, over Modbus RTU, as a battery that only discharges. It has no dead-man
  timer.

# Sources: the registers in github.com/sigrokproject/libsigrok (rdtech-dps) and github.com/Baldanos/rd6006.
variables:
  max_v: 14                  # its voltage setting; above the bus, and safe for what holds the bus
  max_ma: 2000               # the most current

setup:
  - {modbus: 0, expect: "^6006[0-4]$$"}   # the RD6006P and the larger models count in other units
  - {modbus: 8, payload: $max_v, scale: 100}
  # Its own over-voltage and over-current protections, a tenth above the limits.
  - {modbus: 82, payload: $max_v, scale: 110, keep: lower}
  - {modbus: 83, payload: $max_ma, scale: 1.1, keep: lower}

protections:
  - {modbus: 16, values: {1: over-voltage, 2: over-current}, until_on: true}

readings:
  output_v: {modbus: 10, scale: 0.01, max_age_s: 5, limit: $max_v}
  output_ma: {modbus: 11, max_age_s: 5, limit: $max_ma}
  battery_w: {product: [output_v, output_ma], scale: 0.001}

writes:
  - {modbus: 9, setpoint: battery_w, per: output_v, max_v: $max_v, scale: 1000, min: 0, max: $max_ma, safe: "0"}
  - {modbus: 18, setpoint: battery_w, above: 0.01, payload: "1", safe: "0"}
