/** Tells which programs of a schedule differ only in the names and addresses of their tensors and buffers. */
import type { Declarations } from "./check-ops.js";
import type { Program, Slice } from "./types.js";

export interface Likeness {
  /** The same for programs that are alike. The number is shorter, but holds only among one set of declarations. */
  readonly description: string;
  readonly kind: number;
  /** The names that it uses. In programs that are alike, those at the same place in these lists play the same part. */
  readonly tensors: readonly string[];
  readonly buffers: readonly string[];
}

function placeIn(names: string[], name: string): number {
  return names.includes(name) ? names.indexOf(name) : names.push(name) - 1;
}

function isSlice(value: unknown): value is Slice {
  return typeof value === "object" && value !== null && "tensor" in value && "view" in value;
}

class Likenesses {
  private readonly kinds = new Map<string, Pick<Likeness, "description" | "kind">>();
  private readonly known = new WeakMap<Program, Likeness>();

  constructor(private readonly declarations: Declarations) {}

  of(program: Program): Likeness {
    const likeness = this.known.get(program) ?? this.describe(program);
    this.known.set(program, likeness);
    return likeness;
  }

  private describe(program: Program): Likeness {
    const tensors: string[] = [];
    const buffers: string[] = [];
    const text = JSON.stringify(program, (key, value: unknown) => {
      if (key === "oracle") return undefined;
      // Only for a tensor in blocks does it matter where a view starts.
      if (isSlice(value) && !this.declarations.tensors.get(value.tensor)?.home?.blocks)
        return { ...value, view: { ...value.view, offset: 0 } };
      if (typeof value !== "string") return value;
      return key === "tensor" ? placeIn(tensors, value) : key === "buffer" ? placeIn(buffers, value) : value;
    });
    // Fields are struck out rather than picked, so that one which is added later tells programs apart.
    const declared = JSON.stringify([
      tensors.map((name) => {
        const tensor = this.declarations.tensors.get(name);
        const home = tensor?.home && { ...tensor.home, offsetBytes: undefined };
        return { ...tensor, name: undefined, recipe: tensor?.recipe !== undefined, home };
      }),
      buffers.map((name) => ({ ...this.declarations.buffers.get(name), name: undefined, offsetBytes: undefined })),
    ]);
    const description = text + declared;
    const first = this.kinds.get(description) ?? { description, kind: this.kinds.size };
    this.kinds.set(description, first);
    return { ...first, tensors, buffers };
  }
}

const byDeclarations = new WeakMap<Declarations, Likenesses>();

/** Worked out once, for the validator and the engines together. */
export function likenessOf(program: Program, declarations: Declarations): Likeness {
  const likenesses = byDeclarations.get(declarations) ?? new Likenesses(declarations);
  byDeclarations.set(declarations, likenesses);
  return likenesses.of(program);
}
