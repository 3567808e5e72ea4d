version: 1
name: remembered
seed: 0
rounds: 104
network:
  devices: 6
  antennas: 2
  topology:
    kind: star
    export: false
channel:
  model: file
  path: inputs/channel-deaf61c5b59f8402.npy
  axes:
  - devices
  - antennas
  columns: auto
  normalize: none
  on_nan: error
  on_zero: keep
radio:
  power_db: 0.0
  snr_db: 20.0
  downlink_gain_db: 0.0
  phase_error_deg: 3.0
  frequency_error: 0.0
  noisy_signaling: true
objective:
  select: 2
protocol:
  name: random-beam
  priority: age
  shortlist: 4
  beams: 1
  feedback: ladder
  warm_start: true
link:
  preset: ideal
  symbol_rate: 1000000.0
  bits_per_use: 1.0
  header_bits: 16
  gain_bits: 32
  pilot_uses: 8
  sum_uses: 1
  closing_pilot_uses: 8
  turnaround: 10 us
  slot_alignment: 0 s
  subchannels: 1
  errors: snr
  uplink_loss: 0.0
  downlink_loss: 0.0
  propagation_delay: 0 s
  processing_delay: 0 s
  offline: 0.0
  slow: 0.0
engine:
  cohort: 1
log:
  level: off
  compress: false
