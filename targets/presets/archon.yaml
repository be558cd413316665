# ARCHON, which runs fused bottlenecks. Use it with --fuse predictive. archon-baseline has the sources and the assumptions.
extends: archon-baseline
name: archon

tile:
  array: # [1] Table 3 and section 5.3
    rows: 8
    cols: 8
    adders: { count: 6, lanes: 4 }
  vector: { lanes: 64 }
  l1: { bytes: 100 KiB, bytesPerCycle: 200 } # 25 banks
  levels:
    - { name: inputPad, perPe: true, bytes: 64, holds: [inputs] }
    - { name: weightPad, perPe: true, bytes: 256, holds: [weights] }
    - { name: sumPad, perPe: true, bytes: 32, holds: [outputs] }

area: { tileOtherMm2: 0.741 } # the rest of its 1.53 mm², with the lanes, their queues and the masks' buffers
