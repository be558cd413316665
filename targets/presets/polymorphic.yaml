# The Polymorphic Accelerator's design for a Virtex-7. A cell is a tile, and its 40 memory banks are that tile's L1.
#
# [1] Azizimazreah and Chen, "Polymorphic Accelerators for Deep Neural Networks".
# [2] Horowitz's 45 nm figures, in Jouppi et al., "Ten Lessons From Three Generations Shaped Google's TPUv4i", ISCA 2021,
#     Table 2.
extends: mesh8x8
name: polymorphic
clockMHz: 100 # [1] Table 2
mesh: { width: 14, height: 1 } # [1] section 4.6
precision: { weights: 32, activations: 32, accumulator: 32 } # [1] Table 2

tile:
  dmaStartCycles: 0
  array: # [1] section 4.6: Tn = 3 input channels and Tm = 17 output channels a cycle
    rows: 3
    cols: 17
    kind: bus
    dataflows: [ws]
    spreads: channels
    operandBits: 32
  vector: { lanes: 17 } # Assumption: one for each output bank, as [1] section 6.1 pipelines activations and pooling
  l1:
    bytes: 240 KiB # Assumption: 40 banks of 6 KiB, which is about the 49% of the device's block RAM in [1] Table 2
    bytesPerCycle: 1024 # Assumption: the banks and the weights' buffer are never the limit
  levels: [{ name: registers, perPe: true, bytes: 4, holds: [weights] }]

# In [1] a slice passes to another cell by a swap of bank numbers, which takes no time. Here it is copied, as fast as L1 allows.
noc:
  topology: crossbar
  linkBits: 8192
  vcs: 1
  vcDepthFlits: 1
  routerCycles: 0
  linkCycles: 0
  interfaceCycles: 0
  creditCycles: 0
  multicast: false
  reduction: false

dram: # Assumption: two DDR3-1600 modules. [1] gives no bandwidth
  channels: 2
  channelGBps: 12.8
  latencyCycles: 10
  burstBytes: 64

energy: # [1] section 3.3, for 32 bits: an add takes 1 pJ, a read and a write on the chip 100 pJ, and DRAM 640 pJ
  basis: 45 nm figures, not the FPGA's
  macPj: [{ bits: 32, pj: 4.6 }] # [2]: fp32 multiply 3.7, add 0.9
  vectorOpPj: 1
  sramPjPerByte: [{ bytes: 240 KiB, pj: 12.5 }]
  routerPjPerByte: 0 # left out
  linkPjPerByte: 0
  dramPjPerByte: 160
  staticWattsPerMm2: 0 # left out

assumptions:
  - The area is that of such a chip in the default target's process, since an FPGA's logic has none to compare.
