description: >-
  A Keysight RP7900 bidirectional supply over SCPI, in voltage priority. It holds the bus voltage at the terminals
  of a kit. Its I/O watchdog is the dead-man timer.

# Sources: Keysight's RP7900 Series Operating and Service Guide, chapter 5, and the RP7900 driver in
# github.com/AnnaGiasson/PythonEquipmentDrivers.
variables:
  min_v: null                # the voltages that the kit may be given
  max_v: null
  max_a: null                # the current limit each way; above the kit's largest current
  slew_v_per_s: 10

slew_v_per_s: $slew_v_per_s

setup:
  - {scpi: "*IDN?", expect: "RP79"}
  - {scpi: FUNC, payload: VOLT}
  - {scpi: "CURR:LIM", payload: $max_a}
  - {scpi: "CURR:LIM:NEG", payload: -$max_a}
  - {scpi: "VOLT:PROT", payload: $max_v, scale: 1.1, step: 0.1, keep: lower}
  - {scpi: "OUTP:PROT:WDOG", payload: "ON"}

# A latched protection holds the output off while OUTP? still says 1.
protections:
  - scpi: "STAT:QUES:COND?"
    bits: {1: over-voltage, 2: over-current, 4: power failure, 8: over-power, 16: over-temperature,
           32: negative over-power, 64: negative over-voltage, 512: inhibit input, 4096: excessive output dynamics}
    watchdog: 2048
    clear: "OUTP:PROT:CLE"

readings:
  bus_v: {scpi: "MEAS:VOLT?", max_age_s: 2}
  output_a: {scpi: "MEAS:CURR?", max_age_s: 2, limit: $max_a}
  battery_w: {product: [bus_v, output_a], scale: -1}    # what the supply sinks, the kit feeds in

writes:
  - {scpi: "OUTP:PROT:WDOG:DEL", setpoint: ttl_s, min: 1, max: 10, step: 1}
  # Not 0 V: if the output ever stayed on, that would short the kit.
  - {scpi: VOLT, setpoint: bus_v, min: $min_v, max: $max_v, safe: $min_v}
  - {scpi: OUTP, setpoint: bus_v, above: 0, payload: "ON", safe: "OFF"}
