# The network that BookSim 2 simulates by default, for setting `tilecast noc` beside it. The tiles are mesh8x8's.
#
# [1] BookSim 2, github.com/booksim/booksim2, commit 28f4329: its input-queued router, not speculative, with one cycle for
#     each stage and channel, no wait for the tail's credit, and one iteration of iSLIP.
extends: mesh8x8
name: booksim
mesh: { width: 8, height: 8 }

noc:
  topology: mesh
  routing: xy
  vcs: 4
  vcDepthFlits: 8
  routerCycles: 4 # routing, the allocation of a virtual channel, that of the switch, and its traversal
  routeCycles: 1
  vcAllocationCycles: 1
  linkCycles: 1
  creditCycles: null # 2: the cycle that frees the slot, and the link
  interfaceCycles: 6 # 2 to the first router and 5 through the last, less the 1 that the first flit is counted for
  allocator: islip
  # [1] has none of these.
  multicast: false
  reduction: false
  barrier: false
