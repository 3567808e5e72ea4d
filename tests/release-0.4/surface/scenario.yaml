version: 1
name: surface
seed: 0
rounds: 4
network:
  devices: 12
  antennas: 2
  neighbours: 0
  topology:
    kind: star
    export: false
channel:
  model: surface
  options:
    elements: 4
  sampling: full
  doppler: 0.0
radio:
  power_db: 0.0
  noise_db: -20.0
  phase_error_deg: 0.0
  frequency_error: 0.0
  power_control: inversion
  noisy_signaling: false
objective:
  select: 3
protocol:
  name: blind-surface
  priority: gain
  beams: 1
  feedback: all
  train: 1
  options:
    tries: 3
link:
  preset: ideal
  symbol_rate: 1000000.0
  bits_per_use: 1.0
  header_bits: 16
  gain_bits: 32
  pilot_uses: 1
  closing_pilot_uses: 0
  turnaround: 10 us
  slot_alignment: 0 s
  access: scheduled
  subchannels: 1
  errors: none
  uplink_loss: 0.0
  downlink_loss: 0.0
  retries: 0
  propagation_delay: 0 s
  processing_delay: 0 s
  offline: 0.0
  slow: 0.0
engine:
  cohort: 12
log:
  level: messages
  compress: true
