# PEs that each work out one neuron at a time, on routers that can apply its activation: simulated by its authors.
#
# [1] Zhu, Chen and Lu, "Activation in Network for NoC-based Deep Neural Network Accelerator".
#
# [1] gives no energy or area, so those of the parts are mesh8x8's 7 nm figures.
extends: mesh8x8
name: ain8x8
clockMHz: 2000 # [1] Table I: the network's
mesh: { width: 8, height: 7 } # [1] Table I: 56 PEs. With the memory controllers they fill 8 × 8 routers
precision: { weights: 16, activations: 16, accumulator: 32 } # [1] section IV-A. The accumulator is an assumption

tile:
  clockMHz: 200 # [1] Table I
  dmaStartCycles: 0 # Assumption: a request costs only its way through the network
  overlaps: false # [1] section IV-A: request, data, MACs, activation and result follow each other
  array: { rows: 25, cols: 1, kind: bus, dataflows: [nlr] } # [1] section IV-A: 25 MACs of one neuron in a cycle
  vector: { lanes: 1 } # [1] section IV-A: an activation takes one cycle
  l1:
    bytes: 2 KiB # Assumption: the 801 words of LeNet-5's largest neuron, rounded up
    bytesPerCycle: 320 # Assumption: a flit in each cycle of the network
    holds: [inputs, weights]
    keeps: false # [1] section IV-A: each neuron's inputs come whole
  levels:
    - { name: accumulator, bytes: 4, holds: [outputs] } # [1] section IV-A: one neuron in a round

noc: # [1] Table I
  linkBits: 256
  vcs: 4
  vcDepthFlits: 4
  routerCycles: 4 # [1] section III-C
  linkCycles: 1 # Assumption
  headerBits: 16 # [1] section IV-A
  multicast: false
  reduction: false
  barrier: false
  activations: [relu, sigmoid] # [1] section IV-A

dram: # [1] section IV-A: controllers of one global buffer, at nodes 17, 18, 21, 22, 41, 42, 45 and 46
  channels: 8
  ownRouters: true
  shared: true
  ports:
    - { x: 1, y: 2 }
    - { x: 2, y: 2 }
    - { x: 5, y: 2 }
    - { x: 6, y: 2 }
    - { x: 1, y: 5 }
    - { x: 2, y: 5 }
    - { x: 5, y: 5 }
    - { x: 6, y: 5 }
  channelGBps: 64 # Assumption: a flit in each cycle
  latencyCycles: 10 # Assumption: one cycle of a controller, which runs at 200 MHz
  burstBytes: 2 # Assumption: one word

energy:
  dramPjPerByte: 1.75 # mesh8x8's figure for 1 MiB of SRAM

area:
  dramPortMm2: 0.87 # Assumption: 1 MiB behind each controller, at mesh8x8's figure for SRAM

assumptions:
  - The global buffer stands in for DRAM, and is taken to be large enough for the model.
