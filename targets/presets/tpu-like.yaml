# ZigZag's example of a machine like a TPU. Unlike tpu-v1 it is no built chip, and its array is not systolic.
#
# [1] ZigZag 3.8.5 (Mei et al., IEEE Trans. Computers 70(8), 2021), github.com/KULeuven-MICAS/zigzag at 3d12a96e: tpu_like.
#     It gives each memory's energy for an access of its port's full width, which is divided by that width here.
extends: mesh8x8
name: tpu-like
clockMHz: 1000 # Assumption: [1] counts only cycles
mesh: { width: 1, height: 1 }
precision: { weights: 8, activations: 8, accumulator: 16 } # [1]

tile:
  dmaStartCycles: 0
  array: { rows: 32, cols: 32, kind: bus, dataflows: [mixed], operandBits: 8 } # [1]
  vector: { lanes: 1024, inline: true } # Assumption: a lane for each PE, since in [1] a finished sum costs nothing more
  l1: # [1] sram_2MB: 416.16 pJ to read 2048 bits, and 378.4 to write them
    bytes: 2 MiB
    bytesPerCycle: 256
    writeBytesPerCycle: 256
    accessBytes: 8
    holds: [inputs, outputs]
    readPjPerByte: [{ bytes: 2 MiB, pj: 1.625625 }]
    writePjPerByte: [{ bytes: 2 MiB, pj: 1.478125 }]
  levels:
    - name: weightRegisters # [1] rf_128B, which is filled straight from DRAM
      perPe: true
      bytes: 128
      bytesPerCycle: 1
      writeBytesPerCycle: 1
      accessBytes: 1
      holds: [weights]
      readPjPerByte: [{ bytes: 128, pj: 0.095 }]
    - name: sumRegister # [1] rf_2B: two ports each way, and 0.021 pJ for 16 bits
      perPe: true
      bytes: 2
      bytesPerCycle: 4
      writeBytesPerCycle: 4
      accessBytes: 2
      holds: [outputs]
      readPjPerByte: [{ bytes: 2, pj: 0.0105 }]
    # [1] reads a weight once for as long as the MAC keeps using it.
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
  macPj: [{ bits: 8, pj: 0.04 }] # [1]
  vectorOpPj: 0.04 # Assumption: one MAC
  # [1] prices no wire and no leakage.
  arrayWirePjPerByte: 0
  routerPjPerByte: 0
  linkPjPerByte: 0
  staticWattsPerMm2: 0
  dramPjPerByte: 87.5 # [1]: 700 pJ to read 64 bits
  dramWritePjPerByte: 93.75 # and 750 to write them

assumptions:
  - ZigZag's machine has no clock and no vector unit, so those are assumed. The areas are mesh8x8's figures.
