/** The parts of a search that are still open, as a binary heap with the lowest bound first. */
export class Frontier<Node extends { readonly bound: number }> {
  private readonly heap: Node[] = [];

  get leastBound(): number {
    return this.heap.length > 0 ? this.heap[0].bound : Infinity;
  }

  add(node: Node): void {
    const { heap } = this;
    let at = heap.length;
    // A new node passes its equals, so that a plateau is searched depth first.
    for (; at > 0 && heap[(at - 1) >> 1].bound >= node.bound; at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = node;
  }

  /** There must be one. */
  take(): Node {
    const { heap } = this;
    const [first] = heap;
    const last = heap[heap.length - 1];
    const length = --heap.length;
    if (length === 0) return first;
    let at = 0;
    for (let child = 1; child < length; child = 2 * at + 1) {
      if (child + 1 < length && heap[child + 1].bound < heap[child].bound) child++;
      if (heap[child].bound >= last.bound) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
