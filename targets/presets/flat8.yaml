# flat32 with fewer, larger tiles, at the same peak rate and with the same memory: Table II of the FlatAttention paper.
extends: flat32
name: flat8
mesh: { width: 8, height: 8 }
tile:
  array: { rows: 128, cols: 64 }
  vector: { lanes: 1024 }
  l1: { bytes: 6144 KiB, bytesPerCycle: 8192 }
