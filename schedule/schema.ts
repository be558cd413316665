/**
 * The form of a schedule file. It checks each value by itself; whether they agree with each other is the validator's job.
 * Every message completes the sentence "It must be …", and keys are written to a file in the order that they have here.
 */
import { z } from "zod";
import { isMapping } from "../targets/describe.js";
import { section } from "../targets/fields.js";
import { networkActivations, roles } from "../targets/machine.js";
import { functions } from "../tensor/functions.js";
import { type ElementType, elementBits } from "../tensor/types.js";
import { type Expr, operators } from "./expr.js";
import { stepMappingSchema } from "./mapping-schema.js";
import { networkReducers, type Schedule, type Statement, scheduleFormatVersion } from "./types.js";

/** Far above any real tensor's rank, or the number of loops in a nest. */
const mostAxes = 64;

function list<Item extends z.ZodType>(item: Item, most?: number): z.ZodArray<Item> {
  const items = z.array(item, { error: "a list" });
  return most === undefined ? items : items.max(most, { error: `a list of at most ${most} entries` });
}

function atLeast(least: number): z.ZodInt {
  const error = `a whole number from ${least} up to 2^53`;
  return z.int({ error }).min(least, { error });
}

function word<const Word extends string>(words: readonly Word[]): z.ZodType<Word> {
  return z.enum(words, { error: `one of ${words.join(", ")}` });
}

/** Tries `schema` only on objects that pass a test. A plain union would parse a body once per option, at every depth. */
function when<Value>(test: (value: Record<string, unknown>) => boolean, schema: z.ZodType<Value>): z.ZodType<Value> {
  return z.custom<unknown>((value) => isMapping(value) && test(value)).pipe(schema);
}

function withKey<Value>(key: string, schema: z.ZodType<Value>): z.ZodType<Value> {
  return when((value) => Object.hasOwn(value, key), schema);
}

function isSlotMulticast(value: Record<string, unknown>): boolean {
  return value.op === "multicast" && Object.hasOwn(value, "slot");
}

const integer = z.int({ error: "a whole number" });
const natural = atLeast(0);
const positive = atLeast(1);
const text = z.string({ error: "text" });
const name = z.string({ error: "a name" }).min(1, { error: "a name" });
const amount = z.number({ error: "a number, 0 or more" }).min(0, { error: "a number, 0 or more" });
const shape = list(natural, mostAxes);
const elementType = word(Object.keys(elementBits) as ElementType[]).meta({ id: "ElementType" });
const scalar = z.union([z.number(), z.enum(["inf", "-inf", "nan"])], { error: 'a number, "inf", "-inf" or "nan"' });

const expr: z.ZodType<Expr> = z
  .union([z.int(), z.string().min(1), z.lazy(() => operation)], {
    error: "a whole number, a name or [operator, expression, expression]",
  })
  .meta({
    id: "Expr",
    description: "An integer, a loop variable or tile coordinate, or an operator with two arguments",
  });
const operation = z.tuple([word(operators), expr, expr]);

const tensorRef = {
  tensor: name,
  view: section({ shape, strides: list(integer, mostAxes), offset: integer }).meta({ id: "View" }),
};

const index = list(
  section({ terms: list(section({ loop: natural, stride: positive }), 2), offset: integer }),
  mostAxes,
).meta({
  id: "Index",
  description: "For each axis, offset + Σ stride · loop, with loops given by position",
});

const kernel = list(
  z.discriminatedUnion(
    "kind",
    [
      section({ kind: z.literal("operand"), operand: natural }),
      section({ kind: z.literal("inside"), operand: natural }),
      section({ kind: z.literal("constant"), value: scalar }),
      section({ kind: z.literal("position"), loop: natural }),
      section({ kind: z.literal("apply"), fn: word(Object.keys(functions)), args: list(natural) }),
      section({ kind: z.literal("cast"), to: elementType, arg: natural }),
      section({
        kind: z.literal("reduce"),
        reducer: word(["sum", "product", "max", "min"]),
        arg: natural,
        within: natural.optional(),
      }),
    ],
    { error: "an instruction whose kind is operand, inside, constant, position, apply, cast or reduce" },
  ),
)
  .min(1, { error: "a list of one or more instructions" })
  .meta({ id: "Kernel", description: "Straight-line code whose result is its last instruction" });

const operandKeys = { ...tensorRef, index };
const operand = section(operandKeys).meta({ id: "Operand" });
const factor = section({ ...operandKeys, zeroPoint: operand.optional(), scale: operand.optional() }).meta({
  id: "Factor",
});
const stepLoops = list(section({ name, extent: natural }), mostAxes);

const step = z
  .discriminatedUnion(
    "kind",
    [
      section({
        kind: z.literal("vector"),
        loops: stepLoops,
        reduced: list(natural, mostAxes),
        operands: list(
          section({
            ...operandKeys,
            lookup: section({ axis: natural, operand: natural }).optional(),
            coveredBy: natural.optional(),
          }),
        ),
        kernel,
        output: operand,
      }),
      section({
        kind: z.literal("matrix"),
        loops: stepLoops,
        inputs: factor,
        weights: factor,
        epilogue: section({ operands: list(operand), kernel }),
        output: operand,
      }),
    ],
    { error: "a step whose kind is vector or matrix" },
  )
  .meta({ id: "Step" });

const recipe = z
  .discriminatedUnion(
    "kind",
    [
      section({ kind: z.literal("model"), name }),
      section({ kind: z.literal("values"), values: list(scalar) }),
      section({ kind: z.literal("steps"), steps: list(step) }),
      section({
        kind: z.literal("segments"),
        terms: list(section({ channels: name, taps: name.optional(), first: positive.optional(), second: positive })),
        project: name,
      }),
    ],
    { error: "a recipe whose kind is model, values, steps or segments" },
  )
  .meta({ id: "Recipe", description: "Where a constant's values come from" });

const option = z.boolean({ error: "true or false" }).optional();

const share = amount.max(1, { error: "at most 1" });
const density = share.optional();

const region = section({ x: natural, y: natural, width: positive, height: positive }).meta({ id: "Region" });

const home = section({
  tiles: region,
  offsetBytes: natural,
  bytes: natural,
  blocks: section({
    axes: list(section({ name, size: positive, stride: positive, extent: positive, block: positive }), mostAxes),
    tile: expr,
  }).optional(),
  window: section({ stride: positive, extent: positive, size: positive }).optional(),
}).meta({ id: "Home", description: "Where in the tiles' L1 a tensor lives that never reaches DRAM" });

const tensor = section({
  name,
  type: elementType,
  shape,
  bits: positive,
  density,
  storedBits: amount.gt(0, { error: "more than 0" }).optional(),
  layout: z.union([list(natural, mostAxes), z.literal("packed")], { error: 'a list of axes, or "packed"' }).optional(),
  placeable: option,
  home: home.optional(),
  recipe: recipe.optional(),
}).meta({ id: "Tensor" });

const buffer = section({
  name,
  memory: name,
  offsetBytes: natural,
  copies: positive,
  elements: natural,
  bits: positive,
  density,
  kept: option,
  operand: word([...roles, "other"]),
}).meta({ id: "Buffer" });

const slotKeys = { buffer: name, copy: expr.optional() };
const slot = section(slotKeys).meta({ id: "Slot" });
const ranges = list(section({ start: expr, size: expr, step: positive.optional() }), mostAxes).meta({ id: "Ranges" });
const slice = { ...tensorRef, ranges };
const fetch = { ...slice, to: slot, keep: option, channel: expr.optional() };
const group = list(name, mostAxes);
const rooted = { group, ranges, slot };

const accessKeys = { ...slotKeys, shape, index };
const access = section(accessKeys).meta({ id: "Access" });
const factorAccess = section({ ...accessKeys, zeroPoint: access.optional(), scale: access.optional() }).meta({
  id: "FactorAccess",
});
const loopRanges = list(section({ name, start: expr, size: expr }), mostAxes).meta({ id: "LoopRanges" });
const lanes = list(section({ loop: name, lanes: positive }), mostAxes).meta({ id: "Lanes" });
const levels = list(section({ memory: name, outerLoops: natural }), mostAxes).meta({ id: "Levels" });

const mapping = section({
  flatten: list(group, mostAxes),
  rows: lanes,
  cols: lanes,
  loops: list(section({ loop: name, size: positive })),
  levels: section({ inputs: levels, weights: levels, outputs: levels }),
  stationary: word(roles).optional(),
}).meta({ id: "TileMapping", description: "How a tile walks a matrix compute: it sets the cost, never the result" });

const compute = z.discriminatedUnion(
  "unit",
  [
    section({
      op: z.literal("compute"),
      unit: z.literal("matrix"),
      loops: loopRanges,
      inputs: factorAccess,
      weights: factorAccess,
      outputs: access,
      ternary: option,
      masks: section({
        tensor: name,
        first: access,
        second: access,
        lengths: list(natural),
        productShare: share,
        passShare: share,
      }).optional(),
      accumulate: expr,
      mapping,
    }),
    section({
      op: z.literal("compute"),
      unit: z.literal("vector"),
      loops: loopRanges,
      reduced: list(natural, mostAxes),
      operands: list(access),
      kernel,
      output: access,
      partial: expr.optional(),
    }),
  ],
  { error: "matrix or vector" },
);

const op = z
  .discriminatedUnion(
    "op",
    [
      section({
        op: z.literal("load"),
        ...fetch,
        rows: section({ ...slotKeys, axis: natural }).optional(),
        partial: expr.optional(),
      }),
      section({ op: z.literal("multicast"), group, ...fetch }),
      section({
        op: z.literal("store"),
        ...slice,
        from: slot,
        channel: expr.optional(),
        activation: word(networkActivations).optional(),
      }),
      section({
        op: z.literal("send"),
        destination: list(section({ axis: name, at: expr }), mostAxes),
        ranges,
        from: slot,
        to: slot,
        partial: expr.optional(),
        blocking: option,
      }),
      section({ op: z.literal("reduce"), ...rooted, reducer: word(networkReducers).optional() }),
      section({ op: z.literal("gather"), ...rooted }),
      section({ op: z.literal("barrier"), group, software: option }),
      section({ op: z.literal("host"), access: z.enum(["read", "write"]), ...slice }),
      compute,
    ],
    { error: "one of load, multicast, store, send, reduce, gather, barrier, host, compute" },
  )
  .meta({ id: "Op" });

const slotMulticast = section({ op: z.literal("multicast"), ...rooted }).meta({ id: "SlotMulticast" });

const body: z.ZodType<readonly Statement[]> = z.lazy(() => list(statement)).meta({ id: "Body" });
const statement: z.ZodType<Statement> = z
  .union(
    [
      when((value) => Object.hasOwn(value, "op") && !isSlotMulticast(value), op),
      when(isSlotMulticast, slotMulticast),
      withKey("for", section({ for: name, count: expr, body })),
      withKey("if", section({ if: expr, body })),
    ],
    { error: 'an object with the key "op", "for" or "if"' },
  )
  .meta({ id: "Statement" });

const phase = section({
  name,
  kind: name,
  nodes: list(text),
  dataflow: name,
  attention: section({
    variant: name,
    group: section({ width: positive, height: positive }).optional(),
    slice: section({ queries: positive, keys: positive }).optional(),
    projection: text.optional(),
  }).optional(),
  bottleneck: section({
    layers: list(text),
    innerValues: list(text),
    groups: positive,
    fusedWeights: natural,
    nonZeros: natural,
    constantEntries: natural,
    unfused: section({ cycles: natural, energyJoules: amount }).optional(),
  }).optional(),
  strips: positive.optional(),
  mappings: list(stepMappingSchema).optional(),
  search: section({
    objective: name,
    optimal: z.boolean(),
    gap: amount,
    cycles: amount,
    energyJoules: amount,
  }).optional(),
  macs: amount,
  requiredMacs: amount.optional(),
  compulsoryBytes: amount,
  programs: list(
    section({
      axes: list(section({ name, size: positive }), mostAxes),
      tile: expr,
      meshDataflow: name.optional(),
      oracle: list(step).optional(),
      body,
    }),
  ),
}).meta({ id: "Phase" });

/** Its `target` is left to `parseTarget`, whose messages know the target's keys. */
export const scheduleSchema = section({
  formatVersion: z.literal(scheduleFormatVersion, { error: String(scheduleFormatVersion) }),
  model: text,
  target: z.unknown().meta({ type: ["object", "string"], description: "A complete target, or the name of a preset" }),
  pruning: section({ pointwise: density, depthwise: density, conv: density, matmul: density }).optional(),
  tensors: list(tensor),
  values: list(section({ name, ...tensorRef })),
  inputs: list(name),
  outputs: list(name),
  buffers: list(buffer),
  phases: list(phase),
  stages: list(section({ tiles: region, phases: positive })).optional(),
  declined: list(section({ layer: text, reason: text })).optional(),
  assumptions: list(text),
  warnings: list(text),
}).meta({ title: "tilecast schedule" }) satisfies z.ZodType<Omit<Schedule, "target">>;

export function scheduleJsonSchema(): object {
  return z.toJSONSchema(scheduleSchema);
}
