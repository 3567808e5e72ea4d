version: 1
name: unfinished
seed: 0
rounds: 6
network:
  devices: 5
  antennas: 2
  topology:
    kind: star
    export: false
channel:
  model: rayleigh
  doppler: 0.0
radio:
  power_db: 0.0
  noise_db: -20.0
  noisy_signaling: false
objective:
  select: 2
protocol:
  name: random-beam
  beams: 1
  feedback: all
  train: 1
link:
  preset: ideal
  symbol_rate: 1000000.0
  bits_per_use: 1.0
  header_bits: 16
  gain_bits: 32
  pilot_uses: 1
  turnaround: 10 us
  slot_alignment: 0 s
  access: scheduled
  subchannels: 1
  uplink_loss: 0.0
  downlink_loss: 0.0
  retries: 0
  propagation_delay: 0 s
  processing_delay: 0 s
  offline: 0.0
  slow: 0.0
engine:
  cohort: 1
log:
  level: messages
  compress: true
