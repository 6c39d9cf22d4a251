description: >-
  A bench supply on ESPHome, such as an RD6006 or DPS5005, that plays a discharging battery by its
  current limit. It cannot sink power, so it misses every request to charge. Set its voltage by hand.

# The ids are those of github.com/syssi/esphome-dps. github.com/wildekek/rdtech-esphome, for the RD6006,
# differs in one: its current_limit is output_current.
variables:
  prefix:                    # the node's topic_prefix
  max_a:                     # the most current that the supply may be set to
  max_v: 60                  # the most voltage that it gives
  step_a: 0.001              # its resolution; 0.01 for the larger models
  max_age_s: 15              # three of its reports
  voltage: output_voltage    # the ids of its sensors, number and switch
  current: output_current
  current_limit: current_setting
  output: output

availability: {topic: $prefix/status, online: online, offline: offline}

# The node passes each write on over Modbus, about two a second, and a stop waits behind those that are queued.
write_gap_s: 1

readings:
  output_v: {topic: $prefix/sensor/$voltage/state, max_age_s: $max_age_s, limit: $max_v}
  output_a: {topic: $prefix/sensor/$current/state, max_age_s: $max_age_s, limit: $max_a}
  battery_w: {product: [output_v, output_a]}

writes:
  - topic: $prefix/number/$current_limit/command
    setpoint: battery_w
    per: output_v
    max_v: $max_v
    min: 0
    max: $max_a
    step: $step_a
    safe: "0"
    readback: {topic: $prefix/number/$current_limit/state, max_age_s: $max_age_s}
    remedy: "Check the variables current_limit and step_a; an RD6006 needs current_limit: output_current."
  - {topic: $prefix/switch/$output/command, setpoint: battery_w, above: 0.1, payload: "ON", safe: "OFF"}
