description: A village that keeps every target by the minute, and fails in the first half second of its blackout.
# The dynamics are our assumptions: small capacitors, and converters that see the voltage 10 ms late.
# The run names two cures. Try either:
# feederlab run late-converters --set kit.dynamics.delay_ms=0.68
# feederlab run late-converters --set kit.dynamics.capacitance_uf=5600

days: 2

kit:
  dynamics: {capacitance_uf: 470, lag_ms: 1, delay_ms: 10}

controller: {name: backup}

outages:
  - {day: 2, at: "19:00", hours: 4}
