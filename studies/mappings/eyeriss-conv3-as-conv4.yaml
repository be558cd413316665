# AlexNet's conv3 on Eyeriss with the q, r and t of conv4, which its measured buffer traffic fits better than its own:
# m = 64, n = 4, e = 13, p = 16, q = 3, r = 2, t = 2. A tile is the passes that share their inputs.
formatVersion: 1
layers:
  - layer: conv
    extents: { N: 4, K: 384, C: 256, P: 13, Q: 13, R: 3, S: 3 }
    dram: { order: [N, K, C] }
    l1:
      tile: { N: 4, K: 64, C: 6, P: 13, Q: 13, R: 3, S: 3 }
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
