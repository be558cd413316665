/** The trees that multicasts follow: the routes from one terminal to several, as far as they run together. */
import { none } from "./packets.js";
import { classBits, type Wiring } from "./wiring.js";

type Branches = Map<number, Branches>;

export class Trees {
  /** A node is its number of branches, and then each one's step and next node. It is replaced when it grows. */
  nodes = new Int32Array(1024);
  private end = 0;
  private readonly known = new Map<string, number>();

  constructor(private readonly wiring: Wiring) {}

  /** The node of the source's router. */
  treeOf(plan: number, source: number, destinations: readonly number[]): number {
    const key = `${plan},${source}:${destinations.join()}`;
    const tree = this.known.get(key) ?? this.lay(this.join(plan, source, destinations));
    this.known.set(key, tree);
    return tree;
  }

  private join(plan: number, source: number, destinations: readonly number[]): Branches {
    const root: Branches = new Map();
    for (const destination of destinations) {
      let node = root;
      for (const step of this.wiring.pathOf(plan, source, destination).slice(1)) {
        const next = node.get(step) ?? new Map();
        node.set(step, next);
        node = next;
      }
    }
    return root;
  }

  private reserve(branches: Branches): number {
    const node = this.end;
    this.end += 1 + 2 * branches.size;
    if (this.end > this.nodes.length) {
      const longer = new Int32Array(2 * this.end);
      longer.set(this.nodes);
      this.nodes = longer;
    }
    this.nodes[node] = branches.size;
    return node;
  }

  private lay(root: Branches): number {
    const pending = [{ node: this.reserve(root), branches: root }];
    for (const { node, branches } of pending) {
      let at = node + 1;
      for (const [step, next] of branches) {
        const child = this.wiring.to[step >> classBits] < 0 ? none : this.reserve(next);
        if (child !== none) pending.push({ node: child, branches: next });
        this.nodes[at++] = step;
        this.nodes[at++] = child;
      }
    }
    return pending[0].node;
  }
}
