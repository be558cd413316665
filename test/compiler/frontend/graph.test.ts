import { describe, expect, test } from "vitest";
import { type BindingOptions, buildNetwork } from "../../../compiler/frontend/index.js";
import type { Network } from "../../../compiler/network.js";
import { makeNode } from "../../../models/onnx/make.js";
import { scratchFolder } from "../../scratch.js";
import { type GraphRecipe, TestGraph, testModel } from "../../support/onnx-graph.js";
import { expectMatchesReference } from "../../support/reference.js";
import { refusal } from "../../support/refusal.js";
import { runsAll } from "../../support/runs.js";

const scratch = scratchFolder();

function refusalOf(recipe: GraphRecipe, options: BindingOptions = {}): string {
  return refusal(() => buildNetwork(testModel(recipe), options));
}

describe("graph structure", () => {
  test("unsorted, unnamed and duplicate-named nodes", () => {
    const g = new TestGraph();
    const x = g.input([2, 2]);
    g.nodes.push(
      makeNode("same", "MatMul", ["b", "b"], ["c"]),
      makeNode("", "MatMul", ["a", "a"], ["b"]),
      makeNode("same", "MatMul", [x, x], ["a"]),
    );
    expect(buildNetwork(g.model("c")).layers.map((layer) => layer.name)).toEqual(["same#2", "MatMul_1", "same"]);
  });

  test("the last of two Constant nodes with one output wins, with a warning", async () => {
    const g = new TestGraph();
    for (const size of [3, 2]) g.nodes.push(makeNode("", "Constant", [], ["shape"], { value_ints: [size, -1] }));
    const network = await expectMatchesReference(g.model(g.op("Reshape", [g.input([6]), "shape"])));
    expect(network.warnings).toEqual([expect.stringContaining('"shape" is defined more than once')]);
  });

  test("a node that no output needs is folded away, whatever its operator", () => {
    const network = buildNetwork(testModel((g) => [g.op("Relu", [g.input([2])]), g.op("Mystery", ["x0"])][0]));
    expect(network.foldedNodes).toEqual(["Mystery0"]);
  });

  test("an empty tensor takes no step, and an empty output gives a warning", () => {
    const { layers, warnings } = buildNetwork(
      testModel((g) => g.op("Relu", [g.input(["batch", 2])])),
      { dims: { batch: 0 } },
    );
    expect(layers).toEqual([]);
    expect(warnings).toEqual([expect.stringMatching(/"Relu0" has no elements.*input "x0" is \[0, 2\]/)]);
  });

  test.runIf(runsAll)("chains of operators and of constants may be deeper than the call stack", () => {
    const g = new TestGraph();
    let [x, shape] = [g.input([2, 3]), g.ints(3, 2)];
    for (let link = 0; link < 12_000; link++) [x, shape] = [g.op("Relu", [x]), g.op("Abs", [shape])];
    const model = g.model(g.op("Reshape", [x, shape]));
    g.nodes.reverse();
    const network = buildNetwork(model);
    expect(network.values.get("Reshape0")?.view.shape).toEqual([3, 2]);
    expect(network.layers.flatMap((layer) => layer.nodes)).toHaveLength(12_001);
  });

  test("weights are not read, not even the single values that verification may replace", () => {
    const g = new TestGraph();
    const y = g.batchNorm(g.op("Conv", [g.input([1, 2, 3, 3]), g.weight([1, 2, 1, 1]), g.weight([1])]), 1);
    for (const [at, { name, dims, dataType }] of g.initializers.entries())
      g.initializers[at] = { name, dims, dataType, dataLocation: 1 };
    expect(buildNetwork(g.model(y)).parameters).toBe(2 + 1 + 4);
  });

  test("external data that sets a shape is read if it is there", () => {
    const g = new TestGraph();
    const model = g.model(g.op("Reshape", [g.input([6]), g.ints(3, 2)]));
    const { rawData = new Uint8Array(), ...tensor } = g.initializers[0];
    g.initializers[0] = { ...tensor, dataLocation: 1, externalData: [{ key: "location", value: "shape.bin" }] };
    expect(refusal(() => buildNetwork(model))).toMatch(/^FILE_NOT_FOUND.*"c0".*"shape.bin"/);
    scratch.write("shape.bin", rawData);
    expect(buildNetwork({ ...model, directory: scratch.folder }).values.get("Reshape0")?.view.shape).toEqual([3, 2]);
  });

  test("an output that the file declares otherwise gives a warning", () => {
    const { onnx } = testModel((g) => g.op("Relu", [g.input([2, 3])]));
    const output = [{ name: "Relu0", type: { tensorType: { shape: { dim: [{ dimValue: 2 }, { dimValue: 4 }] } } } }];
    const network = buildNetwork({ name: "test", onnx: { ...onnx, graph: { ...onnx.graph, output } } });
    expect(network.warnings).toEqual(['Output "Relu0" works out as [2, 3], but the file declares [2, 4]']);
  });

  // biome-ignore format: one case per line
  test.each<[RegExp, GraphRecipe]>([
    [/^OPERATOR_UNSUPPORTED: Node "toString0" \(operator toString of domain ai.onnx\)/, (g) => g.op("toString", [g.input([2])])],
    [/^OPERATOR_UNSUPPORTED: Node "Relu0".* output 1/, (g) => g.ops("Relu", [g.input([2])], 2)],
    [/^MODEL_INVALID: .*cycle through node "Relu/, (g) => g.op("Relu", [g.op("Relu", ["Relu1"])])],
    [/^MODEL_INVALID: Node "Relu0" needs "ghost"/, (g) => g.op("Relu", ["ghost"])],
    [/^MODEL_INVALID: Node "Conv0".* input 1 is missing/, (g) => g.op("Conv", [g.input([1, 1, 2])])],
    [/^MODEL_INVALID: .*strides is \[0\]/, (g) => g.op("MaxPool", [g.input([1, 1, 2])], { kernel_shape: [2], strides: [0] })],
    [/^SHAPE_MISMATCH: Node "MatMul0".*\[2, 3\] by \[4, 5\]/, (g) => g.op("MatMul", [g.input([2, 3]), g.weight([4, 5])])],
    [/^SHAPE_MISMATCH: .*do not broadcast/, (g) => g.op("Add", [g.input([2, 3]), g.input([2])])],
    [/^SHAPE_MISMATCH: .*window spans 3/, (g) => g.op("Conv", [g.input([1, 1, 2]), g.weight([1, 1, 3])])],
    [/^SHAPE_MISMATCH: .*cannot reshape/, (g) => g.op("Reshape", [g.input([2, 3]), g.ints(4, -1)])],
    [/^SHAPE_UNBOUND: Node "Reshape0".*"x1".*--value/, (g) => g.op("Reshape", [g.input([2, 3]), g.input([1], "int64")])],
    [/^LIMIT_EXCEEDED/, (g) => g.op("Relu", [g.input([2 ** 30, 2 ** 30])])],
  ])("refuses with %s", (message, recipe) => expect(refusalOf(recipe)).toMatch(message));
});

describe("dynamic shapes", () => {
  const twoInputs: GraphRecipe = (g) => [
    g.op("Relu", [g.input(["batch", "seq"])]),
    g.op("Relu", [g.input([2, "batch", "past"])]),
  ];
  const shapesOf = (network: Network): unknown[] => network.inputs.map((name) => network.tensors.get(name)?.shape);

  test("an unbound batch axis is 1, and the assumptions say so", () => {
    const network = buildNetwork(testModel(twoInputs), { dims: { seq: 5, past: 0 } });
    expect(shapesOf(network).join(" ")).toBe("1,5 2,1,0");
    expect(network.assumptions).toEqual([expect.stringContaining('batch axis "batch" is 1')]);
  });

  test("a leading axis counts as the batch unless its name says otherwise", () => {
    expect(shapesOf(buildNetwork(testModel((g) => g.op("Relu", [g.input(["unk__7", 3])]))))).toEqual([[1, 3]]);
    expect(refusalOf((g) => g.op("Relu", [g.input(["seq_len", 3])]))).toContain("--dim seq_len=N");
  });

  test("one message lists every other open axis", () => {
    expect(refusalOf(twoInputs)).toMatch(/^SHAPE_UNBOUND.*--dim seq=N --dim past=N/);
    expect(refusalOf((g) => g.op("Relu", [g.input(["?", 3, "?", -1])]))).toContain("--input x0=1x3xNxN");
  });

  test("--input wins over names and fixed sizes, and binds the names that it meets", () => {
    const network = buildNetwork(testModel(twoInputs), { dims: { seq: 5, past: 9 }, inputs: { x1: [3, 4, 6] } });
    expect(shapesOf(network).join(" ")).toBe("4,5 3,4,6");
    expect(network.warnings).toEqual([expect.stringContaining("--dim past has no effect")]);
  });

  test("--value makes a control input a constant", async () => {
    const model = testModel((g) =>
      g.op("Reshape", [g.input([6]), g.op("Concat", [g.input([1], "int64"), g.ints(-1)], { axis: 0 })]),
    );
    const network = await expectMatchesReference(model, { values: { x1: 2 } });
    expect(network.values.get("Reshape0")?.view.shape).toEqual([2, 3]);
  });

  test.each<[BindingOptions, string]>([
    [{ dims: { bacth: 2 } }, 'Try "batch"'],
    [{ dims: { seq: -1 } }, "-1 is not a size"],
    [{ inputs: { image: [1, 2] } }, "It has x0, x1"],
    [{ inputs: { x0: [1, 2, 3] } }, "has 3 axes, but that input has 2"],
    [{ values: { flag: 1 } }, "no such input"],
    [{ dims: { seq: 2, past: 2 }, values: { x0: 1 } }, "inputs of one element"],
  ])("refuses %j", (options, message) => {
    expect(refusalOf(twoInputs, options)).toMatch(new RegExp(`^OPTION_INVALID.*${message}`));
  });
});
