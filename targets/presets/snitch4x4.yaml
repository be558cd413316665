# Snitch clusters on a FlooNoC mesh that can multicast, reduce and synchronise: simulated in RTL by its authors.
#
# [1] "A Lightweight High-Throughput Collective-Capable NoC for Large-Scale ML Accelerators".
# [2] Its timing models, in experiments/ of github.com/pulp-platform/picobello.
#
# [1] gives areas only in gates and as shares, so the areas of parts are mesh8x8's 7 nm figures.
extends: mesh8x8
name: snitch4x4
clockMHz: 1000 # [1] section 4.1
mesh: { width: 4, height: 4 } # [1] Figure 1a
precision: { weights: 64, activations: 64, accumulator: 64 } # [2]: FP64

tile:
  dmaStartCycles: 11 # [2]: 17 fixed cycles for a transfer between tiles, less noc.interfaceCycles
  array: # [1] section 2.2: eight cores, each with a 64-bit SIMD FPU. Being programmed, they run any dataflow
    rows: 1
    cols: 8
    kind: bus
    operandBits: 64
    packing: true
  vector: { lanes: 8 } # the same FPUs
  l1:
    bytes: 128 KiB # [1] section 2.2
    bytesPerCycle: 256 # Assumption: 32 banks of 64 bits
    sharesReads: false # each core reads its own operands
  levels:
    - { name: registers, perPe: true, bytes: 256, holds: [inputs, weights, outputs] } # RISC-V's 32 of 64 bits

noc:
  linkBits: 512 # [1] section 3.2.1
  # [2]: 2 cycles a hop. The split between router and link is an assumption, and changes nothing.
  routerCycles: 1
  linkCycles: 1
  interfaceCycles: 6
  multicast: true # [1] section 3.1.2
  addressing: mask # [1] section 2.3
  reduction: true
  reductionInputs: 2 # [1] section 3.1.4
  reductionUnit: vector # [1] section 3.2.1: direct compute access
  barrier: true # [1] section 4.2.1
  atomicCycles: 3 # [1] section 4.2.1
  syncCycles: 36 # [2]: delta of its multicast model. Its reduction model has 30 to 44

dram: # [1] section 2.2: a memory tile at the west end of each row
  channelPerRow: true
  edges: [west]
  channelGBps: 64 # [2]: a beat of 64 bytes in each cycle
  burstBytes: 64
  latencyCycles: 13 # [2]: 30 cycles from a memory tile to its neighbour, less the 17 of any transfer
  bytes: 32 GiB # A tile holds 1 MB, but [1] section 4.3.1 takes them to be sized for the problem

energy: # [1] Table 1
  basis: 7 nm, from gate-level simulation of one cluster
  macPj: [{ bits: 64, pj: 24.6 }] # "GEMM": the table counts a multiply-add as one operation
  vectorOpPj: 22.4 # "SW Reduce"
  reductionOpPj: 19 # "DCA Reduce"
  sendPjPerByte: 2.4 # "DMA Store"
  receivePjPerByte: 1.8 # "SPM Write"
  dramPjPerByte: 0.4 # "DMA Load", 2.2, less the write at its end
  linkPjPerByte: 1.1 # "Hop", which includes the router
  routerPjPerByte: 0
  # Those figures are of the whole cluster, and so include these.
  sramPjPerByte: 0
  registerPjPerByte: 0
  arrayWirePjPerByte: 0
  staticWattsPerMm2: 0

area:
  vectorLaneUm2: 0 # the FPUs are counted as the array
  dramPortMm2: 0.87 # 1 MiB at mesh8x8's figure for SRAM
  # [1] section 4.1: 5.8%, 2.7% more, and 16.5% in all.
  routerShares: { multicast: 0.058, barrier: 0.027, reduction: 0.08 }

assumptions:
  - The memory tiles stand in for DRAM, and are taken to be large enough for the model.
  - A cluster's FPUs are modelled as both its array and its vector unit, so matrix and vector work may overlap.
