# AlexNet's conv1 on Eyeriss. Chen et al., JSSC 52(1), 2017, Table III:
# m = 96, n = 1, e = 7, p = 16, q = 1, r = 1, t = 2. A tile is one pass.
formatVersion: 1
layers:
  - layer: conv
    extents: { N: 4, K: 96, C: 3, P: 55, Q: 55, R: 11, S: 11 }
    dram: { order: [N, P, C, K] }
    l1:
      tile: { N: 1, K: 32, C: 1, P: 7, Q: 55, R: 11, S: 11 }
      resident: { inputs: none, weights: none, outputs: C }
      double: []
    inside:
      nest:
        - hold weights in filterPad
        - for Q by 1
        - hold inputs in inputPad
        - hold outputs in sumPad
        - for S by 1
        - for K by 2
    array: { rows: { R: 11 }, cols: { P: 7, K: 2 }, stationary: weights }
