# AlexNet's conv3 on Eyeriss. Chen et al., JSSC 52(1), 2017, Table III:
# m = 64, n = 4, e = 13, p = 16, q = 4, r = 1, t = 4. A tile is one pass.
formatVersion: 1
layers:
  - layer: conv
    extents: { N: 4, K: 384, C: 256, P: 13, Q: 13, R: 3, S: 3 }
    dram: { order: [N, K, C] }
    l1:
      tile: { N: 4, K: 64, C: 4, P: 13, Q: 13, R: 3, S: 3 }
      resident: { inputs: none, weights: none, outputs: none }
      double: []
    inside:
      nest:
        - hold weights in filterPad
        - for N by 1
        - for Q by 1
        - hold inputs in inputPad
        - hold outputs in sumPad
        - for S by 1
        - for C by 1
        - for K by 4
    array: { rows: { R: 3, K: 4 }, cols: { P: 13 }, stationary: weights }
