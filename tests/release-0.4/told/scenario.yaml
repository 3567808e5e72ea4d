version: 1
name: told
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
  model: rayleigh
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
  name: power-of-choice
  options:
    shortlist: 6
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
learning:
  dataset: file
  path: inputs/examples-e552f8a0305dc07e.npz
  model: mlp
  partition: iid
  size_spread: 0.0
  weights: equal
  aggregation: private
  options: {}
  update_bits: 32
  vote_step: 0.01
  retransmit_factor: 1.0
  order: select-first
  model_bits: 32
  broadcast: control
  learning_rate: 0.1
  local_steps: 3
  batch_size: 20
  training_time: 5 ms
  training_spread: 0.0
  evaluate_every: 1
  device: cpu
  threads: 1
energy:
  listen: 0.062
  send: 0.029
  efficiency: 0.5
  sleep: 0.001
  compute: 1.0
  wake: 1e-06
