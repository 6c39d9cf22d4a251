description: >-
  A bench supply on ESPHome, such as an RD6006 or DPS5005, that plays a discharging battery by its
  current limit. It cannot sink power, so it misses every request to charge. Set its voltage by hand.

variables:
  prefix:                    # the node's topic_prefix
  max_a:                     # the most current that the supply may be set to
  voltage: output_voltage    # the ids of its sensors, number and switch
  current: output_current
  current_limit: current_setting
  output: output

availability: {topic: $prefix/status, online: online, offline: offline}

readings:
  output_v: {topic: $prefix/sensor/$voltage/state, max_age_s: 15}
  output_a: {topic: $prefix/sensor/$current/state, max_age_s: 15}
  battery_w: {product: [output_v, output_a]}

writes:
  - {topic: $prefix/number/$current_limit/command, setpoint: battery_w, per: bus_v, min: 0, max: $max_a, safe: "0"}
  - {topic: $prefix/switch/$output/command, setpoint: battery_w, above: 0.1, payload: "ON", safe: "OFF"}
