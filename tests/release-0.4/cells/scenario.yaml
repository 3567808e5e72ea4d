version: 1
name: cells
seed: 0
rounds: 4
network:
  devices: 12
  antennas: 2
  neighbours: 6
  topology:
    kind: disc
    radius: 100.0
    path_loss: power-law
    path_loss_exponent: 3.0
    reference_distance: 100.0
    min_distance: 10.0
    shadowing_db: 0.0
    export: true
channel:
  model: rayleigh
  sampling: full
  doppler: 0.0
radio:
  power_db: 0.0
  snr_db: 30.0
  downlink_gain_db: 0.0
  phase_error_deg: 0.0
  frequency_error: 0.0
  power_control: inversion
  noisy_signaling: true
objective:
  select: 3
protocol:
  name: random-beam
  priority: gain
  prior: auto
  beams: 1
  feedback: ladder
  warm_start: true
link:
  preset: ideal
  symbol_rate: 1000000.0
  bits_per_use: 1.0
  header_bits: 16
  gain_bits: 32
  pilot_uses: 16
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
  cohort: 12
log:
  level: messages
  compress: true
energy:
  listen: 0.062
  send: 0.029
  efficiency: 0.5
  sleep: 0.001
  wake: 1e-06
  battery: 1.0
