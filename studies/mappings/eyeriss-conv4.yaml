# AlexNet's conv4 on Eyeriss. Chen et al., JSSC 52(1), 2017, Table III:
# m = 64, n = 4, e = 13, p = 16, q = 3, r = 2, t = 2. A tile is the passes that share their inputs.
formatVersion: 1
layers:
  - layer: conv
    extents: { N: 4, G: 2, K: 192, C: 192, P: 13, Q: 13, R: 3, S: 3 }
    dram: { order: [G, N, K, C] }
    l1:
      tile: { N: 4, G: 1, K: 64, C: 6, P: 13, Q: 13, R: 3, S: 3 }
      resident: { inputs: none, weights: none, outputs: none }
      double: []
    inside:
      nest:
        - for K by 32
        - hold weights in filterPad
        - for N by 1
        - for Q by 1
        - hold inputs in inputPad
        - hold outputs in sumPad
        - for S by 1
        - for C by 2
        - for K by 2
    array: { rows: { R: 3, C: 2, K: 2 }, cols: { P: 13 }, stationary: weights }
