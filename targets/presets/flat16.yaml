# flat32 with fewer, larger tiles, at the same peak rate and with the same memory: Table II of the FlatAttention paper.
extends: flat32
name: flat16
mesh: { width: 16, height: 16 }
tile:
  array: { rows: 64, cols: 32 }
  vector: { lanes: 256 }
  l1: { bytes: 1536 KiB, bytesPerCycle: 2048 } # the table's 1526 KB is read as four times 384
