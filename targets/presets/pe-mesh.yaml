# A mesh of single MACs that buses feed, and whose results gather packets collect: simulated by its authors.
#
# [1] Tiwari, Yang, Wang and Jiang, "Data streaming and traffic gathering in mesh-based NoC for deep neural network
#     acceleration", J. Syst. Archit. 126, 2022.
# [2] Tiwari, Yang, Wang and Jiang, "In-Network Accumulation: Extending the Role of NoC for DNN Acceleration".
# [3] Horowitz's 45 nm figures, in Jouppi et al., "Ten Lessons From Three Generations Shaped Google's TPUv4i", ISCA 2021,
#     Table 2.
#
# For E PEs at each router, set tile.array.cols and tile.vector.lanes to E, multiply the bytes of both levels by E, and
# set noc.gatherFlits to 2E + 1.
extends: mesh8x8
name: pe-mesh
clockMHz: 1000 # [1] section 5.4
mesh: { width: 8, height: 8 } # [1] Table 1
precision: { weights: 32, activations: 32, accumulator: 32 } # [1] Table 1 and section 5.4

tile:
  dmaStartCycles: 0 # Assumption: a PE has queues, and no DMA engine
  array: { rows: 1, cols: 1, kind: bus, dataflows: [ws, os], operandBits: 32 } # [1] is output stationary, [2] weight
  vector: { lanes: 1 } # [1] section 4.4: a PE also applies the activation
  l1: # Assumption: the queues of the network interface, as large as the weights' memory
    bytes: 4 KiB
    bytesPerCycle: 64 # Assumption: two buses, the router and the PE at once, 128 bits each
    holds: [inputs]
  levels:
    - { name: weightMemory, bytes: 4 KiB, holds: [weights] } # [2] Tables I and II: their 32 KB only fit as 32 Kbit
    - { name: accumulators, bytes: 4, holds: [outputs] } # [1] section 4.5: a PE makes one sum in a round
    - { name: registers, perPe: true, bytes: 12 } # Assumption: one word of each operand

noc: # [1] Table 1
  linkBits: 128
  vcs: 2
  vcDepthFlits: 4
  routerCycles: 4
  linkCycles: 1
  packetFlits: 2
  headerBits: 128 # the head flit carries no payload: 3 flits hold a row's eight words
  gatherFlits: 3
  gatherTimeoutCycles: null # [1] section 5.2: long enough for a packet to cross the row
  buses: two-way # [1] section 4.3
  busBits: null # [1] section 5.4: 128, as a link
  multicast: true # which the buses do
  reduction: true # [2] section III-B
  reductionInputs: 2
  barrier: false

dram: # [1] section 5.1: the global buffer, which results reach at the east end of each row
  channelPerRow: true
  edges: [east]
  shared: true
  channelGBps: 32 # Assumption: it keeps one row's bus and one column's full
  latencyCycles: 1 # Assumption
  burstBytes: 4 # Assumption: one word

energy:
  basis: 45 nm, from the power of a PE, a router and a bus
  macPj: [{ bits: 32, pj: 30.2 }] # [1] section 5.4: a PE draws 30.2 mW
  vectorOpPj: 30.2 # the same PE
  reductionOpPj: 0.1 # [3]: an int32 add
  sramPjPerByte: # [3]: 10, 20 and 100 pJ for 64 bits
    - { bytes: 8 KiB, pj: 1.25 }
    - { bytes: 32 KiB, pj: 2.5 }
    - { bytes: 1 MiB, pj: 12.5 }
  registerPjPerByte: 0 # in the PE's figure
  arrayWirePjPerByte: 0
  routerPjPerByte: 0.329 # [1] Table 2: 26.3 mW. That this is with a flit at each of five ports is an assumption
  busPjPerByte: 0.295 # [1] section 5.4: 37.7 mW for 16 bytes a cycle past eight tiles
  linkPjPerByte: 0.295 # Assumption: as the same length of bus
  dramPjPerByte: 12.5 # [3]: banks of 1 MiB
  staticWattsPerMm2: 0 # in the figures above

area:
  macUm2: [{ bits: 32, um2: 63933 }] # [1] section 5.4: a whole PE
  vectorLaneUm2: 0
  sramUm2PerByte: 3.78 # Assumption: as in the archon-baseline preset, also 45 nm
  registerUm2PerByte: 69.3 # [1] Table 2: 72,106 µm² for a router, which counts as 1,040 bytes
  routerShares: { gather: 0.039 } # [1] Table 2: 74,950 µm² with gather packets
  dramPortMm2: 0 # the global buffer is left out

assumptions:
  - The global buffer stands in for DRAM, and is taken to be large enough for the model.
  - A MAC starts in every cycle, and its five cycles of latency are left out.
