# Federated learning over the air: 10 of 100 devices train an MLP on 4,000 MNIST digits.
#
# Each device holds about two digits. Needs the extra `learn`, and no download.
rounds: 120
network: {devices: 100, antennas: 4}
objective: {select: 10}
learning:
  dataset: mnist-5k     # or mnist, fashion-mnist or cifar10, with path: FOLDER
  model: mlp            # or cnn, resnet18
  aggregation: analog   # or retransmit, ideal
