# Phase error caps the SNR of the sum, whatever the noise.
#
# With an rms error of φ radians the cap is near 1/φ²: 25.6 dB at 3°, and 15.2 dB at 10°.
rounds: 200
network: {devices: 100, antennas: 4}
objective: {select: 10}
log: {level: rounds}
sweep:
  radio.snr_db: [10, 30]
  radio.phase_error_deg: [0, 1, 3, 10, 20]
