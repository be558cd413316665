# ARCHON's sparse baseline. Its paper says only that it supports sparse weights, so the window and the format are assumptions.
extends: archon-baseline
name: archon-sparse

tile:
  array:
    skipsZeros: [weights]
    skipWindow: 224 # all that a PE holds
dram:
  compression: { weights: offsets }
