version: 1
name: urban
seed: 0
rounds: 2
network:
  devices: 8
  antennas: 4
  topology:
    kind: disc
    radius: 250.0
    path_loss: umi
    carrier: 3500000000.0
    min_distance: 10.0
    export: true
channel:
  model: rayleigh
  doppler: 5.0
  ageing: clarke
radio:
  power_dbm: 23.0
  noise_figure_db: 7.0
  downlink_gain_db: 10.0
  phase_error_deg: 0.0
  frequency_error: 0.0
  noisy_signaling: true
objective:
  select: 2
protocol:
  name: steered-beam
  priority: gain
  steps: 3
  feedback: ladder
  control: power
  warm_start: false
link:
  preset: ideal
  symbol_rate: 1000000.0
  bits_per_use: 1.0
  header_bits: 16
  gain_bits: 32
  pilot_uses: 8
  sum_uses: 1
  closing_pilot_uses: 0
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
  level: messages
  compress: true
