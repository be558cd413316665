# ZigZag's example of a machine like Eyeriss. Unlike the eyeriss preset it is no built chip, and is bound to no dataflow.
#
# [1] ZigZag 3.8.5 (Mei et al., IEEE Trans. Computers 70(8), 2021), github.com/KULeuven-MICAS/zigzag at 3d12a96e: eyeriss_like.
#     It gives each memory's energy for an access of its port's full width, which is divided by that width here.
extends: mesh8x8
name: eyeriss-like
clockMHz: 1000 # Assumption: [1] counts only cycles
mesh: { width: 1, height: 1 }
precision: { weights: 8, activations: 8, accumulator: 16 } # [1]

tile:
  dmaStartCycles: 0
  array: { rows: 12, cols: 14, kind: bus, dataflows: [mixed], operandBits: 8 } # [1]
  vector: { lanes: 168, inline: true } # Assumption: a lane for each PE, since in [1] a finished sum costs nothing more
  l1: # [1] sram_1M: 100 pJ to read 384 bits, and 130 to write them
    bytes: 1 MiB
    bytesPerCycle: 48
    accessBytes: 48
    holds: [inputs, outputs]
    readPjPerByte: [{ bytes: 1 MiB, pj: 2.083333 }]
    writePjPerByte: [{ bytes: 1 MiB, pj: 2.708333 }]
  levels:
    - name: weightBuffer # [1] sram_64KB: 20 and 25 pJ for 128 bits
      bytes: 64 KiB
      bytesPerCycle: 16
      writeBytesPerCycle: 16
      accessBytes: 16
      holds: [weights]
      readPjPerByte: [{ bytes: 64 KiB, pj: 1.25 }]
      writePjPerByte: [{ bytes: 64 KiB, pj: 1.5625 }]
    - name: sumBuffer # [1] sram_8KB: 10 and 15 pJ for 128 bits
      bytes: 8 KiB
      bytesPerCycle: 16
      accessBytes: 16
      holds: [outputs]
      readPjPerByte: [{ bytes: 8 KiB, pj: 0.625 }]
      writePjPerByte: [{ bytes: 8 KiB, pj: 0.9375 }]
    - name: inputRegisters # [1] rf_64B_A
      perPe: true
      bytes: 64
      bytesPerCycle: 1
      writeBytesPerCycle: 1
      accessBytes: 1
      holds: [inputs]
      readPjPerByte: [{ bytes: 64, pj: 1 }]
      writePjPerByte: [{ bytes: 64, pj: 1.5 }]
    - name: weightRegisters # [1] rf_64B_W
      perPe: true
      bytes: 64
      bytesPerCycle: 1
      writeBytesPerCycle: 1
      accessBytes: 1
      holds: [weights]
      readPjPerByte: [{ bytes: 64, pj: 1 }]
      writePjPerByte: [{ bytes: 64, pj: 1.5 }]
    - name: sumRegisters # [1] rf_16B: 1.5 and 2 pJ for 24 bits
      perPe: true
      bytes: 16
      bytesPerCycle: 3
      writeBytesPerCycle: 3
      accessBytes: 3
      holds: [outputs]
      readPjPerByte: [{ bytes: 16, pj: 0.5 }]
      writePjPerByte: [{ bytes: 16, pj: 0.666667 }]
    # [1] reads an input or a weight once for as long as the MAC keeps using it.
    - { name: inputLatch, perPe: true, bytes: 1, holds: [inputs], readPjPerByte: 0 }
    - { name: weightLatch, perPe: true, bytes: 1, holds: [weights], readPjPerByte: 0 }

# [1] has no network, so this one has no delay or energy, and is too wide to be a limit.
noc: { linkBits: 512, vcs: 1, vcDepthFlits: 2, routerCycles: 0, linkCycles: 0, creditCycles: 0, interfaceCycles: 0 }

dram: # [1]: one port of 64 bits, for reads and writes
  channels: 1
  channelGBps: 8
  latencyCycles: 1
  burstBytes: 8
  burstsPer: transfer # any tile is taken to be contiguous
  bytes: 1250000000

energy:
  basis: ZigZag's example figures
  macPj: [{ bits: 8, pj: 0.5 }] # [1]
  vectorOpPj: 0.5 # Assumption: one MAC
  # [1] prices no wire and no leakage.
  arrayWirePjPerByte: 0
  routerPjPerByte: 0
  linkPjPerByte: 0
  staticWattsPerMm2: 0
  dramPjPerByte: 125 # [1]: 1000 pJ for 64 bits, either way

assumptions:
  - ZigZag's machine has no clock and no vector unit, so those are assumed. The areas are mesh8x8's figures.
