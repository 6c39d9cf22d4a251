description: >-
  A Keysight RP7900 bidirectional supply over SCPI, in current priority. Something else must hold the voltage
  at its terminals. Its I/O watchdog is the dead-man timer.

# Sources: Keysight's RP7900 Series Operating and Service Guide, chapter 5, and the RP7900 driver in
# github.com/AnnaGiasson/PythonEquipmentDrivers.
variables:
  max_v: 54                  # the voltage limit; above the bus
  max_a: 2                   # the most current, either way

setup:
  - {scpi: "*IDN?", expect: "RP79"}
  - {scpi: FUNC, payload: CURR}
  - {scpi: "VOLT:LIM", payload: $max_v, step: 0.1}
  - {scpi: "OUTP:PROT:WDOG", payload: "ON"}

# A latched protection holds the output off while OUTP? still says 1.
protections:
  - scpi: "STAT:QUES:COND?"
    bits: {1: over-voltage, 2: over-current, 4: power failure, 8: over-power, 16: over-temperature,
           32: negative over-power, 64: negative over-voltage, 512: inhibit input, 4096: excessive output dynamics}
    watchdog: 2048
    clear: "OUTP:PROT:CLE"

readings:
  output_v: {scpi: "MEAS:VOLT?", max_age_s: 2, limit: $max_v}
  output_a: {scpi: "MEAS:CURR?", max_age_s: 2, limit: $max_a}
  battery_w: {product: [output_v, output_a]}

writes:
  - {scpi: "OUTP:PROT:WDOG:DEL", setpoint: ttl_s, min: 1, max: 10, step: 1}
  - {scpi: CURR, setpoint: battery_w, per: output_v, max_v: $max_v, min: -$max_a, max: $max_a, safe: "0"}
  - {scpi: OUTP, setpoint: battery_w, above: 0.01, either_way: true, payload: "ON", safe: "OFF"}
