# The accelerator that ARCHON is compared with: Eyeriss's design at ARCHON's area, without any gain from zeros.
#
# [1] Olyaiy, Ng and Lis, "Accelerating DNNs Inference with Predictive Layer Fusion", ICS 2021,
#     doi:10.1145/3447818.3460378, Table 3.
# [2] Horowitz's 45 nm figures, in Jouppi et al., "Ten Lessons From Three Generations Shaped Google's TPUv4i", ISCA 2021,
#     Table 2.
extends: mesh8x8
name: archon-baseline
clockMHz: 200 # Assumption: Eyeriss's. [1] gives only ratios
mesh: { width: 1, height: 1 }
precision: { weights: 16, activations: 16, accumulator: 16 } # [1]

tile:
  array: { rows: 9, cols: 8, kind: bus, dataflows: [ws, os, rs, is] } # [1]: 72 PEs. Their shape is an assumption
  vector: { lanes: 72 } # Assumption: biases and activations take one operation of a PE each
  l1:
    bytes: 128 KiB # [1]: 32 banks. Its "64 B" cannot be their size, so they are taken to be Eyeriss's, of 4 KiB
    bytesPerCycle: 256 # Assumption: 64 bits from each bank
  levels: # [1]
    - { name: inputPad, perPe: true, bytes: 48, holds: [inputs] }
    - { name: weightPad, perPe: true, bytes: 448, holds: [weights] }
    - { name: sumPad, perPe: true, bytes: 32, holds: [outputs] }

# The chip has no router. This one stands for the path from its DRAM, and is as fast as that.
noc: { linkBits: 1024, vcs: 1, vcDepthFlits: 1, routerCycles: 0, linkCycles: 0, creditCycles: 0 }

dram: { channels: 1, channelGBps: 25.6, latencyCycles: 20 } # Assumption: 64 bits at 3,200 MT/s, and 100 ns

energy:
  basis: 45 nm, with registers borrowed from 28 nm
  macPj: # [2]
    - { bits: 8, pj: 0.23 } # int8 multiply 0.2, add 0.03
    - { bits: 32, pj: 3.2 } # int32 multiply 3.1, add 0.1
  vectorOpPj: 0.858 # Assumption: one MAC
  addPj: 0.055 # between those two additions
  sramPjPerByte: # [2]: 10, 20 and 100 pJ for 64 bits
    - { bytes: 8 KiB, pj: 1.25 }
    - { bytes: 32 KiB, pj: 2.5 }
    - { bytes: 1 MiB, pj: 12.5 }
  routerPjPerByte: 0 # left out
  linkPjPerByte: 0
  dramPjPerByte: 162.5 # [2]: 1,300 pJ for 64 bits
  staticWattsPerMm2: 0 # not published, so left out

# [1] gives only the whole, 1.44 mm². It is shared out in the proportions of the eyeriss preset.
area:
  macUm2: [{ bits: 16, um2: 967 }]
  vectorLaneUm2: 0 # the PEs themselves
  sramUm2PerByte: 3.78
  registerUm2PerByte: 12.0
  tileOtherMm2: 0.373
  dramPortMm2: 0
