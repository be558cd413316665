# The accelerator of FlatAttention: a design point that its authors simulated, not a built chip.
#
# [1] Zhang et al., "FlatAttention: Dataflow and Fabric Collectives Co-Optimization for Efficient Multi-Head Attention on
#     Tile-Based Many-PE Accelerators", 2025, Table I and section II.
# [2] Its platform, SoftHier, in github.com/gvsoc/gvsoc.
# [3] Jouppi et al., "Ten Lessons From Three Generations Shaped Google's TPUv4i", ISCA 2021, Table 2.
#
# [1] gives no energies and no areas of parts, so these are mesh8x8's 7 nm figures, but where marked.
extends: mesh8x8
name: flat32
clockMHz: 1000 # [1]
mesh: { width: 32, height: 32 } # [1]
precision: { weights: 16, activations: 16, accumulator: 16 } # [2]: RedMulE also sums in FP16

tile:
  dmaStartCycles: 0 # [1] counts only the way from L1 to the router and back
  array: # [1], [2]: RedMulE
    rows: 32
    cols: 16
    kind: pipelined
    stages: 2
    dataflows: [os]
  vector:
    lanes: 64 # [1]: 16 FPUs and 128 GFLOPS, so four FP16 multiply-adds in each
    expOps: 1 # [1] adds an exponential unit. Assumption: it is as fast as the adder
  l1: { bytes: 384 KiB, bytesPerCycle: 512 } # [1]
  levels:
    # A sum and a weight for each stage of the pipeline, and the input that they share.
    - { name: sumRegisters, perPe: true, bytes: 4, holds: [outputs] }
    - { name: inputRegister, perPe: true, bytes: 2, holds: [inputs] }
    - { name: weightRegister, perPe: true, bytes: 4, holds: [weights] }

noc:
  linkBits: 1024 # [1]
  # [1] section II: 4 cycles from router to router, and 10 between L1 and its router.
  routerCycles: 3
  linkCycles: 1
  interfaceCycles: 20
  # Assumption. In [2] tiles read the channel of their own row or column, and pass on along it.
  portRouting: either
  # [1] sections II and IV: routers multicast, and reduce by sum or maximum, along any row or column of a group, at the
  # rate of a link. Its software collectives pay no synchronisation beyond each transfer's own latency.
  multicast: true
  addressing: any
  reduction: true
  reductionInputs: null
  reductionUnit: router
  barrier: true # [2]: the tiles of a group synchronise through the network
  syncCycles: null

dram: # [1]: HBM2e
  channels: 32
  channelGBps: 64
  latencyCycles: 200
  bytes: 64 GiB # Assumption: four stacks of 16 GiB
  edges: [west, south]

energy:
  macPj: [{ bits: 16, pj: 0.5 }] # [3], 7 nm: fp16 multiply 0.34, fp16 add 0.16
  vectorOpPj: 0.16 # [3]: an fp16 add

area:
  vectorLaneUm2: 1144 # Assumption: one 16-bit MAC
