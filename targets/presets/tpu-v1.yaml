# Google's first TPU. The chip exchanges activations with its host over PCIe; here they share the DRAM with the weights.
#
# [1] Jouppi et al., "In-Datacenter Performance Analysis of a Tensor Processing Unit", ISCA 2017, section 2.
# [2] Jouppi et al., "Ten Lessons From Three Generations Shaped Google's TPUv4i", ISCA 2021.
# [3] Yang et al., "DNN Dataflow Choice Is Overrated", arXiv:1809.04070v1, Table IV.
extends: mesh8x8
name: tpu-v1
clockMHz: 700 # [2] Table 1
mesh: { width: 1, height: 1 }
precision: { weights: 8, activations: 8, accumulator: 32 } # [1]

tile:
  array: # [1]
    rows: 256
    cols: 256
    kind: systolic
    overlapFolds: true # the next tile of weights shifts in behind the one in use
    dataflows: [ws]
    operandBits: 8 # half the rate with one 16-bit operand, a quarter with two
  vector: { lanes: 256 } # Assumption: the activation unit takes one row of accumulators in a cycle
  l1: # [1]: the unified buffer, with a 256-byte path each way
    bytes: 24 MiB
    bytesPerCycle: 512
    holds: [inputs]
    readPjPerByte: [{ bytes: 24 MiB, pj: 5.7 }] # [3] at 96 KiB. Assumption: a bank for each byte of the path
  levels:
    # [1]: four tiles of 64 KiB, each shifted in over 256 cycles while the next arrives.
    - { name: weightFifo, bytes: 256 KiB, bytesPerCycle: 512, holds: [weights] }
    # [1]: 256 RAMs of 16 KiB, so the energy is that of [3] extended to 16 KiB.
    - { name: accumulators, bytes: 4 MiB, holds: [outputs], readPjPerByte: [{ bytes: 4 MiB, pj: 2 }] }
    # [1]: two 8-bit weights in each PE. Assumption: room for one input of up to 16 bits, and for one sum.
    - { name: weightRegister, perPe: true, bytes: 2, holds: [weights] }
    - { name: inputRegister, perPe: true, bytes: 2, holds: [inputs] }
    - { name: sumRegister, perPe: true, bytes: 4, holds: [outputs] }

# The chip has no router. This one stands for the 256-byte path from its DRAM, with the default target's interface and energy.
noc: { linkBits: 2048, vcs: 1, vcDepthFlits: 2, routerCycles: 0, linkCycles: 0, creditCycles: 0 }

dram:
  channels: 1
  channelGBps: 34 # [2] Table 1
  latencyCycles: 70 # Assumption: 100 ns
  burstBytes: 64 # Assumption: eight beats of a 64-bit DDR3 bus
  bytes: 8 GiB # [1]

energy:
  basis: 28 nm, with arithmetic borrowed from 45 nm and the router from 7 nm
  macPj: [{ bits: 8, pj: 0.3 }] # Borrowed from 45 nm, unscaled. [2] Table 2: int8 multiply 0.2, int32 add 0.1
  vectorOpPj: 0.1 # Borrowed likewise: an int32 add
  sramPjPerByte: # [3]: 6 pJ for 16 bits at 32 KiB, and 1.5 times as much for each doubling
    - { bytes: 32 KiB, pj: 3 }
    - { bytes: 512 KiB, pj: 15.1875 }
  registerPjPerByte: # [3]: 0.03 pJ for 16 bits at 16 bytes, doubling with the size
    - { bytes: 16, pj: 0.015 }
    - { bytes: 512, pj: 0.48 }
  arrayWirePjPerByte: 0.015 # Assumption: a step to the next PE costs as much as the smallest register of [3]
  dramPjPerByte: 162.5 # [2] Table 2: DDR3 at 1300 pJ for 64 bits
  staticWattsPerMm2: 0.0848 # [2] Table 1: it idles at 28 W on under 330 mm², clocks and I/O included

# Shares of the die in [1]: buffers 37%, compute 30% (the matrix unit 25%), I/O 10%. Its area is published only as under
# 330 mm² ([2] Table 1), so these are upper limits.
area:
  macUm2: [{ bits: 8, um2: 1154 }] # the matrix unit less its registers
  vectorLaneUm2: 64450 # the rest of the compute
  sramUm2PerByte: 4.12
  registerUm2PerByte: 13.1 # Assumption: 3.17 times SRAM, as in the eyeriss preset
  tileOtherMm2: 75.9 # the rest of the die
  dramPortMm2: 33 # all I/O
