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
  feedback: gated
link:
  preset: ieee802154
  symbol_rate: 62500.0
  bits_per_use: 4.0
  header_bits: 120
  max_payload_bits: 944
  gain_bits: 8
  gain_range_db:
  - -110.0
  - 18.0
  pilot_uses: 8
  turnaround: 192 us
  slot_alignment: 0 s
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
  level: phases
  compress: true
