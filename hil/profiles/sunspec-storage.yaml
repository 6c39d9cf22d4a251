description: >-
  A storage converter with SunSpec's models 701, 704 and 713, over Modbus TCP or RTU. The reversion timer of
  its power setpoint is the dead-man timer.

# Source: the SunSpec Alliance's model definitions, as pysunspec2 ships them.
variables:
  max_w: 5000                # the most power, either way

# Safe is 0 W with the setpoint enabled. Disabled, a converter goes back to its own programme.
setup:
  - {sunspec: 704.WSetRvrt, payload: 0}
  - {sunspec: 704.WSetEnaRvrt, payload: 1}
  - {sunspec: 704.WSetMod, payload: 1}   # in watts
  - {sunspec: 704.WSetEna, payload: 1}

protections:
  - {sunspec: 701.InvSt, values: {0: switched off, 6: fault}}
  - {sunspec: 701.St, values: {0: switched off}}
  - sunspec: 701.Alrm
    bits: {1: ground fault, 2: DC over-voltage, 4: AC disconnect open, 8: DC disconnect open, 64: manual shutdown,
           128: over-temperature, 256: over-frequency, 512: under-frequency, 1024: AC over-voltage,
           2048: AC under-voltage, 4096: blown fuse, 8192: under-temperature, 32768: failed self-test}

readings:
  # Discharge is positive in both. On a converter that also feeds a house, 701.W is the grid connection.
  battery_w: {sunspec: 714.DCW or 701.W}
  soc: {sunspec: 713.SoC, scale: 0.01}

writes:
  - {sunspec: 704.WSetRvrtTms, setpoint: ttl_s, min: 1, max: 10, step: 1, remaining: {sunspec: 704.WSetRvrtRem}}
  - {sunspec: 704.WSet, setpoint: battery_w, min: -$max_w, max: $max_w, safe: "0"}
