# Eyeriss. It gains from zero activations only if --density or --data says how many there are.
#
# [1] Chen et al., "Eyeriss", ISSCC 2016, paper 14.5.
# [2] Chen et al., "Eyeriss", JSSC 52(1), 2017, doi:10.1109/JSSC.2016.2616357.
# [3] Chen, Emer and Sze, "Eyeriss", ISCA 2016, Table IV.
# [4] Horowitz's 45 nm figures, in Jouppi et al., "Ten Lessons From Three Generations Shaped Google's TPUv4i", ISCA 2021,
#     Table 2.
extends: mesh8x8
name: eyeriss
clockMHz: 200 # [1]
mesh: { width: 1, height: 1 }
precision: { weights: 16, activations: 16, accumulator: 16 } # [2]

tile:
  array: # [1], [2]
    rows: 12
    cols: 14
    kind: bus
    dataflows: [rs]
    busBits: { inputs: 16, weights: 64, outputs: 64 }
    overlapPasses: false # each processing pass first loads its filters and ramps up
    operandBits: 16
    gatesZeros: [inputs] # the chip then also spares the read of the weight, which is still counted here
  vector:
    lanes: 4 # Assumption: the ReLU unit keeps up with the 64-bit bus of the sums
    inline: true # [2]: ReLU is applied on the way out of the buffer, and takes no access of its own
  l1: # [2]: 25 banks of 4 KiB
    bytes: 100 KiB
    bytesPerCycle: 26 # Assumption: the banks serve the input bus, both buses of the sums and the DRAM link at once
    holds: [inputs, outputs]
  # [2]: scratchpads of 12, 224 and 24 words. [3] has one energy for all storage in a PE, so each costs that at its own size.
  levels:
    - { name: filterBuffer, bytes: 8 KiB, holds: [weights] }
    - { name: inputPad, perPe: true, bytes: 24, holds: [inputs], readPjPerByte: [{ bytes: 24, pj: 0.429 }] }
    - { name: filterPad, perPe: true, bytes: 448, holds: [weights], readPjPerByte: [{ bytes: 448, pj: 0.429 }] }
    - { name: sumPad, perPe: true, bytes: 48, holds: [outputs], readPjPerByte: [{ bytes: 48, pj: 0.429 }] }

# The chip has no router. This one stands for the path from its DRAM link, with the default target's interface.
noc: { linkBits: 64, vcs: 1, vcDepthFlits: 2, routerCycles: 0, linkCycles: 0, creditCycles: 0 }

dram:
  channels: 1
  channelGBps: 0.48 # [1]: 64 bits at 60 MHz
  latencyCycles: 20 # Assumption: 100 ns
  burstBytes: 8 # one word of the link
  featureMaps: planar # Assumption: a pass reads whole rows of a few channels
  # [2]: runs of up to 31 zeros. The chip packs three pairs of 21 bits in a word, and the spare bit is not counted here.
  compression: { weights: none, activations: run-length, indexBits: 5 }

# [3] gives only ratios for a 16-bit word: MAC 1, register 1, PE to PE 2, buffer 6, DRAM 200. The unit here is a 16-bit
# MAC interpolated in [4], 0.858 pJ. The clock network is not counted, so the sum falls short of the measured power.
energy:
  basis: 65 nm ratios, times a MAC borrowed from 45 nm
  macPj: # Borrowed from 45 nm, unscaled
    - { bits: 8, pj: 0.23 } # int8 multiply 0.2, add 0.03
    - { bits: 32, pj: 3.2 } # int32 multiply 3.1, add 0.1
  vectorOpPj: 0.858 # Assumption: one MAC
  sramPjPerByte: [{ bytes: 100 KiB, pj: 2.574 }]
  registerPjPerByte: [{ bytes: 512, pj: 0.429 }]
  arrayWirePjPerByte: 0.858
  # Assumption: a hop costs as much as going from PE to PE.
  routerPjPerByte: 0.429
  linkPjPerByte: 0.429
  dramPjPerByte: 85.8
  staticWattsPerMm2: 0 # not published, so left out

# [2]: of the 12.25 mm² core, storage takes two thirds, the scratchpads 2.5 times as much as the buffer, and MACs 7.4%.
area:
  macUm2: [{ bits: 16, um2: 5396 }]
  vectorLaneUm2: 5396 # Assumption: one MAC
  sramUm2PerByte: 21.1
  registerUm2PerByte: 66.8
  tileOtherMm2: 3.18 # the rest of the core
  dramPortMm2: 0 # the pads lie outside the core
