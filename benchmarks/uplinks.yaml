# The further studies of docs/results/learning.md. Run it from the project's folder, with
#   netsim run benchmarks/uplinks.yaml $(printf -- '--plugin %s ' examples/aggregations/*.py)
extends: learn
learning: {model_bits: 8, broadcast: adaptive}
log: {level: rounds}
sweep:
  variants:
    analog-3-hz: {radio.frequency_error: 3}
    analog-3-hz-blocks: {radio.frequency_error: 3, learning.block_uses: 1000}
    unequal: {learning.size_spread: 0.5}
    weighted: {learning.size_spread: 0.5, learning.weights: examples}
    top-k: {learning.aggregation: top-k}
    private: {learning.aggregation: private, learning.options: {clip: 1, multiplier: 0.05}}
    momentum: {learning.aggregation: momentum}
    median: {learning.aggregation: median}
  seed: [0, 1, 2, 3, 4]
