# VGG-16's conv1-2 on Eyeriss. It is not published, but guessed from the chip's 156 active PEs and its buffer traffic:
# m = 16, n = 1, e = 13, p = 4, q = 1, r = 1, t = 4. A tile is one pass.
formatVersion: 1
layers:
  - layer: conv
    extents: { N: 3, K: 64, C: 64, P: 224, Q: 224, R: 3, S: 3 }
    dram: { order: [N, P, K, C] }
    l1:
      tile: { N: 1, K: 16, C: 1, P: 13, Q: 224, R: 3, S: 3 }
      resident: { inputs: none, weights: none, outputs: none }
      double: []
    inside:
      nest:
        - hold weights in filterPad
        - for Q by 1
        - hold inputs in inputPad
        - hold outputs in sumPad
        - for S by 1
        - for K by 4
    array: { rows: { R: 3, K: 4 }, cols: { P: 13 }, stationary: weights }
