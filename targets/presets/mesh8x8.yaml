# A design point, not a built chip: its sizes and rates are choices. Other targets take from here any key they leave out.
#
# [1] Jouppi et al., "Ten Lessons From Three Generations Shaped Google's TPUv4i", ISCA 2021.
# [2] Yang et al., "DNN Dataflow Choice Is Overrated", arXiv:1809.04070v1, Table IV.
# [3] "A Lightweight High-Throughput Collective-Capable NoC for Large-Scale ML Accelerators", Table 1, and its timing
#     model in github.com/pulp-platform/picobello.
# [4] O'Connor et al., MICRO 2017, doi:10.1145/3123939.3124545, as quoted by others.
# [5] BookSim 2, with one cycle for each stage of the router and for each channel.
# [6] Jouppi et al., "In-Datacenter Performance Analysis of a Tensor Processing Unit", ISCA 2017, section 2.
formatVersion: 1
name: mesh8x8
clockMHz: 1000
mesh: { width: 8, height: 8 }
precision: { weights: 16, activations: 16, accumulator: 32 } # bits; quantised tensors keep their own width

tile:
  clockMHz: null # the target's
  dmaStartCycles: 11 # the 17 fixed cycles of a transfer between tiles in [3], less noc.interfaceCycles
  overlaps: true
  array:
    rows: 16
    cols: 16
    kind: systolic
    stages: 1
    overlapFolds: true
    dataflows: [ws, os, rs, is, nlr]
    spreads: any
    busBits: null
    operandBits: 16
    packing: false
    multiplier: parallel
    gatesZeros: []
    skipsZeros: []
    skipWindow: 16
    adders: null # a PE adds in its MAC
  vector: { lanes: 32, expOps: 6 }
  l1:
    bytes: 512 KiB
    bytesPerCycle: 256
    holds: [inputs, weights, outputs]
  levels:
    - { name: registers, perPe: true, bytes: 64, holds: [inputs, weights, outputs] }

noc:
  topology: mesh
  routing: xy
  portRouting: xy
  clockMHz: null # the target's
  linkBits: 512
  vcs: 4
  vcDepthFlits: 8
  # In [5] a packet on an idle network takes 5 cycles a hop, 1 a flit and 6 more.
  routerCycles: 4
  linkCycles: 1
  interfaceCycles: 6
  routeCycles: null # 1, as routerCycles allows
  vcAllocationCycles: null # likewise
  creditCycles: null # linkCycles + 1
  allocator: islip
  packetFlits: null # vcDepthFlits
  headerBits: 0 # the destination has wires of its own
  multicast: true
  addressing: any
  reduction: true
  reductionInputs: null # no limit
  reductionUnit: router
  barrier: true
  atomicCycles: 3 # [3] section 4.2.1: read, modify and write
  syncCycles: null # a transfer starts by itself once its data is there
  streamRelays: true
  gatherFlits: null # no gather packets
  gatherTimeoutCycles: null
  activations: []
  buses: none
  busBits: null

dram:
  channels: 8
  channelPerRow: false
  shared: false
  ownRouters: false
  channelGBps: 32
  latencyCycles: 100
  burstBytes: 32
  burstsPer: run
  featureMaps: channels-last
  efficiency: 1
  bytes: 32 GiB
  compression: { weights: none, activations: none, indexBits: 4 }
  edges: [west, east]
  ports: null # on those edges in turn

energy:
  basis: 7 nm, with registers borrowed from 28 nm
  macPj: # [1] Table 2, 7 nm
    - { bits: 8, pj: 0.1 } # int8 multiply 0.07, int32 add 0.03
    - { bits: 16, pj: 0.59 } # bfloat16 multiply 0.21, fp32 add 0.38
    - { bits: 32, pj: 1.69 } # fp32 multiply 1.31, fp32 add 0.38
  vectorOpPj: 0.38 # [1] Table 2: an fp32 add
  addPj: null # as vectorOpPj
  maskPj: null # a byte from each of two registers of 128 bytes
  reductionOpPj: null # as vectorOpPj
  sramPjPerByte: # [1] Table 2: 7.5, 8.5 and 14 pJ for 64 bits
    - { bytes: 8 KiB, pj: 0.9375 }
    - { bytes: 32 KiB, pj: 1.0625 }
    - { bytes: 1 MiB, pj: 1.75 }
  registerPjPerByte: # Borrowed from 28 nm, unscaled. [2]: 0.03 pJ for 16 bits at 16 bytes, doubling with the size
    - { bytes: 16, pj: 0.015 }
    - { bytes: 512, pj: 0.48 }
  arrayWirePjPerByte: 0.015 # Assumption: a step to the next PE costs as much as the smallest register of [2]
  # [3], 7 nm: 1.1 pJ/byte for a hop. The even split is an assumption.
  routerPjPerByte: 0.55
  linkPjPerByte: 0.55
  busPjPerByte: null # as linkPjPerByte, for each tile that a bus passes
  activationPj: null # as vectorOpPj
  sendPjPerByte: 0 # the DMA engine is left out
  receivePjPerByte: 0
  dramPjPerByte: 31.76 # [4]: HBM2 at 3.97 pJ/bit. Published figures run from 3.9 to 7
  staticWattsPerMm2: 0.1375 # [1] Table 1: TPUv4i idles at 55 W on under 400 mm², clocks and I/O included

area:
  # Borrowed from 28 nm and scaled: a quarter of TPU v1's 330 mm² holds 65,536 MACs [6], and TPUv4i has 4.4 times as
  # many transistors in each mm² ([1] Table 1).
  macUm2: [{ bits: 8, um2: 286 }]
  vectorLaneUm2: 4576 # Assumption: one 32-bit MAC
  sramUm2PerByte: 0.834 # [1] section 3: 128 MiB take 28% of 400 mm²
  registerUm2PerByte: 2.64 # Assumption: 3.17 times SRAM, as in the eyeriss preset
  routerShares: { multicast: 0, reduction: 0, barrier: 0, gather: 0, activation: 0 } # left out
  tileOtherMm2: 0 # control and DMA are left out
  dramPortMm2: 1 # Assumption
