# AlexNet's conv2 on Eyeriss. Chen et al., JSSC 52(1), 2017, Table III:
# m = 64, n = 1, e = 27, p = 16, q = 2, r = 1, t = 1. A tile is the passes that share their inputs.
formatVersion: 1
layers:
  - layer: conv
    extents: { N: 4, G: 2, K: 128, C: 48, P: 27, Q: 27, R: 5, S: 5 }
    dram: { order: [G, N, K, C] }
    l1:
      tile: { N: 1, G: 1, K: 64, C: 2, P: 27, Q: 27, R: 5, S: 5 }
      resident: { inputs: none, weights: none, outputs: none }
      double: []
    inside:
      nest:
        - for K by 16
        - hold weights in filterPad
        - for Q by 1
        - hold inputs in inputPad
        - hold outputs in sumPad
        - for S by 1
        - for C by 1
        - for K by 1
    array: { rows: { R: 5, P: 2 }, cols: { P: 14 }, stationary: weights } # the 27 output rows lie in two segments
