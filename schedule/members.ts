/** Who takes part in a collective, and who receives a `send`. */
import { axisStride, memberCount } from "./columns.js";
import type { Axis, Send } from "./types.js";
import type { OpContext } from "./walk.js";

/** Splits the members that reach a collective into its groups. */
export class Groups {
  /** For each member, the member of its group whose group coordinates are all 0. */
  readonly roots: Int32Array;
  private readonly whole: readonly (readonly number[])[];
  /** A guard mostly lets the same members through each time. */
  private latest: { readonly members: Int32Array; readonly groups: readonly (readonly number[])[] } | undefined;

  constructor(axes: readonly Axis[], group: readonly string[]) {
    const everyone = Int32Array.from({ length: memberCount(axes) }, (_, member) => member);
    this.roots = everyone.slice();
    for (const { name, size } of axes.filter((axis) => group.includes(axis.name))) {
      const stride = axisStride(axes, name);
      for (const member of everyone) this.roots[member] -= (Math.floor(member / stride) % size) * stride;
    }
    this.whole = this.partition(everyone);
  }

  /** Each group is in ascending order, so it starts with its root if that is present. */
  of(members: Int32Array): readonly (readonly number[])[] {
    const { roots, whole, latest } = this;
    if (members.length === roots.length) return whole;
    if (latest?.members.length === members.length && latest.members.every((member, at) => member === members[at]))
      return latest.groups;
    const groups = this.partition(members);
    this.latest = { members: members.slice(), groups };
    return groups;
  }

  private partition(members: Int32Array): number[][] {
    const byRoot = new Map<number, number[]>();
    for (const member of members) {
      const group = byRoot.get(this.roots[member]);
      if (group) group.push(member);
      else byRoot.set(this.roots[member], [member]);
    }
    return [...byRoot.values()];
  }
}

/** Gives the member that a member sends to, or -1 if its coordinates are outside the program's axes. */
export function receiverOf(send: Send, axes: readonly Axis[], context: OpContext): (member: number) => number {
  const moves = send.destination.map(({ axis, at }) => ({
    from: context.column(axis),
    to: context.column(at),
    stride: axisStride(axes, axis),
    size: axes.find(({ name }) => name === axis)?.size ?? 0,
  }));
  return (member) => {
    let receiver = member;
    for (const { from, to, stride, size } of moves) {
      const coordinate = to.at(member);
      if (!(coordinate >= 0 && coordinate < size)) return -1;
      receiver += (coordinate - from.at(member)) * stride;
    }
    return receiver;
  };
}
