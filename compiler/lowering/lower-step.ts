/** Turns a mapped step into a program: fetches on the way into its loops, the work inside them, results on the way out. */
import { MeshModel } from "../../cost/mesh-model.js";
import { PeBuffer } from "../../cost/pe-buffer.js";
import { meansOf } from "../../cost/relay.js";
import type { StreamCount } from "../../cost/stream-count.js";
import { isOnOwnChannel } from "../../cost/workload.js";
import {
  add,
  all,
  divide,
  type Expr,
  equal,
  less,
  linearIndex,
  max,
  min,
  modulo,
  multiply,
  substitute,
} from "../../schedule/expr.js";
import type {
  BufferDeclaration,
  Home,
  Program,
  Slice,
  Slot,
  Statement,
  TensorDeclaration,
} from "../../schedule/types.js";
import type { Machine } from "../../targets/machine.js";
import type { TensorRef } from "../../tensor/step.js";
import { denseView, elementCount } from "../../tensor/types.js";
import type { Mapping } from "../mapper/mapper.js";
import type { StatedStep } from "../mapper/problem.js";
import { Buffers } from "./buffers.js";
import { fetchShared, type Line, type Parcel, reduceInto } from "./collectives.js";
import { epilogueCompute, mainComputes, type Slots } from "./computes.js";
import { Frame, guarded, hasWork, type MappedLoop, tripsDone, walking } from "./frame.js";
import { inTurn } from "./in-turn.js";
import { rotate } from "./rotation.js";

export interface Lowered {
  readonly program: Program;
  readonly buffers: readonly BufferDeclaration[];
  /** Partial sums that wait in DRAM, if any do. */
  readonly tensors: readonly TensorDeclaration[];
  /** The tiles that finish the elements of its results, by the view that it stores them through. */
  readonly made?: TensorRef & { readonly blocks: NonNullable<Home["blocks"]> };
}

export interface Setting {
  /** Makes the buffers' names unique. */
  readonly programNumber: number;
  /** Must be free for a tensor. */
  readonly spillName: string;
  /** By memory: up to how many bytes the buffers may grow, so that constants can arrive early. */
  readonly prefetchBytes?: readonly number[];
  /** Whether its constants in L1 get a copy for every fetch, and stay there from one input to the next. */
  readonly keepsConstants?: boolean;
}

/** A deeper queue than this gains little, and a sample of a long loop would not show it filling. */
const mostPrefetchedCopies = 32;

function isFirst(loops: readonly MappedLoop[]): Expr {
  return all(loops.map(({ trip }) => equal(trip, 0)));
}

function isLast(loops: readonly MappedLoop[]): Expr {
  return all(loops.map(({ trip, trips }) => equal(trip, trips - 1)));
}

function isPastFirst(loops: readonly MappedLoop[]): Expr {
  return less(0, loops.map(tripsDone).reduce(add, 0));
}

function isRoot(loops: readonly MappedLoop[]): Expr {
  return all(loops.map(({ coordinate }) => equal(coordinate, 0)));
}

function allHaveWork(loops: readonly MappedLoop[]): Expr {
  return all(loops.map((loop) => hasWork(loop)));
}

/** Along a `ragged` line the tiles that have no work in this trip are left out. */
function lineOf(loop: MappedLoop, ragged: boolean): Line {
  return { axis: loop.axis, size: loop.spread, takesPart: (ahead) => (ragged ? hasWork(loop, ahead) : 1) };
}

class StepLowering {
  private readonly model: MeshModel;
  private readonly frame: Frame;
  private readonly buffers: Buffers;
  private readonly slots: Slots;
  /** The spread loops that the sums run over, and the walked ones: outside the sums' buffer, and inside it. */
  private readonly summedAcross: readonly MappedLoop[];
  private readonly spilling: readonly MappedLoop[];
  private readonly summing: readonly MappedLoop[];

  constructor(
    private readonly machine: Machine,
    private readonly stated: StatedStep,
    private readonly mapping: Mapping,
    private readonly setting: Setting,
  ) {
    const { workload } = stated.problem;
    const { mesh } = mapping;
    const model = new MeshModel(machine, workload);
    model.setMapping(mesh);
    const inPes = workload.fetched.find(({ memory }) => machine.memories[memory].perPe);
    model.setPeBuffer(inPes && mapping.inTile && new PeBuffer(workload.loopNames, inPes.index, mapping.inTile));
    this.model = model;
    this.frame = new Frame(workload, mesh);
    this.buffers = new Buffers(machine, setting.programNumber);
    this.slots = this.declareSlots();
    const isSummed = ({ number }: MappedLoop): boolean => !(model.output.relevant & (1 << number));
    this.summedAcross = this.frame.spread.filter(isSummed);
    this.spilling = this.frame.walked.filter((loop) => isSummed(loop) && loop.position < model.output.cut);
    this.summing = this.frame.walked.filter((loop) => isSummed(loop) && loop.position >= model.output.cut);
  }

  lower(): Lowered {
    const { frame, model, machine } = this;
    const { walked } = frame;
    const accumulate = max(isPastFirst(this.summing), min(isRoot(this.summedAcross), isPastFirst(this.spilling)));
    const starts = this.spilling.length > 0 ? accumulate : isPastFirst(this.summing);
    let body = guarded(allHaveWork(walked), mainComputes(this.stated, frame, this.slots, starts, this.mapping.inTile));
    for (let depth = walked.length; depth >= 0; depth--) {
      const outer = walked.slice(0, depth);
      const fetches = model.fetched.flatMap((count, at) =>
        frame.depthOf(count) === depth ? this.fetch(at, outer) : [],
      );
      const ends = frame.depthOf(model.output) === depth;
      body = [...fetches, ...(ends ? this.reload(outer) : []), ...body, ...(ends ? this.finish(outer) : [])];
      if (depth > 0) body = walking(walked[depth - 1], body);
    }
    const axes = frame.axes();
    const { meshDataflow } = this.mapping;
    const { rowTiles } = this.mapping.mesh;
    const member = linearIndex(axes);
    const tile =
      rowTiles === machine.width
        ? member
        : add(multiply(divide(member, rowTiles), machine.width), modulo(member, rowTiles));
    return {
      program: { axes, tile, ...(meshDataflow && { meshDataflow }), body: inTurn(machine, body) },
      buffers: this.buffers.declared,
      tensors: this.spilling.length > 0 ? [this.spillTensor()] : [],
      made: this.madeOn(tile),
    };
  }

  private madeOn(tile: Expr): Lowered["made"] {
    const { tensor, view, index } = this.stated.step.output;
    const axes = this.frame.spread.flatMap(({ number, axis: name, spread: size, tile: block }) => {
      const axis = index.findIndex(({ terms }) => terms.at(0)?.loop === number);
      return axis < 0 ? [] : [{ name, size, stride: view.strides[axis], extent: view.shape[axis], block }];
    });
    const ofRoots = this.summedAcross.reduce((expr, { axis }) => substitute(expr, axis, 0), tile);
    return { tensor, view, blocks: { axes, tile: ofRoots } };
  }

  /** By fetched stream. The smallest constants get their extra copies first, since each stream can hold up the rest. */
  private fetchedCopies(): number[] {
    const { model } = this;
    const { doubleOperands, doubleOutputs } = this.mapping.mesh;
    const copies = model.fetched.map((count) => model.copiesOf(count, count.late ? doubleOutputs : doubleOperands));
    const usedBytes = model.bytesByMemory(doubleOperands, doubleOutputs);
    const spareBytes = Array.from(usedBytes, (used, memory) => (this.setting.prefetchBytes?.[memory] ?? 0) - used);
    const bytesOf = (count: StreamCount): number => Math.ceil(model.heldElements(count) * count.bytesPerElement);
    const constants = [...model.fetched.entries()].filter(([, { stream }]) => stream.order.packed);
    for (const [at, count] of constants.sort(([, a], [, b]) => bytesOf(a) - bytesOf(b))) {
      if (this.isKept(count)) copies[at] = count.fetches;
      const wanted = Math.min(count.fetches, mostPrefetchedCopies) - copies[at];
      const added = Math.max(0, Math.min(wanted, Math.floor(spareBytes[count.memory] / Math.max(1, bytesOf(count)))));
      copies[at] += added;
      spareBytes[count.memory] -= added * bytesOf(count);
    }
    return copies;
  }

  private isKept({ stream, memory }: StreamCount): boolean {
    // What a window keeps from one slice to the next, it takes from a copy that would then have to be refilled.
    const isPlain = stream.index.every(({ terms }) => terms.length < 2);
    return this.setting.keepsConstants === true && stream.order.packed && memory === 0 && isPlain;
  }

  private declareSlots(): Slots {
    const { model, frame, buffers } = this;
    const { doubleOutputs } = this.mapping.mesh;
    const { sums, output } = model.workload;
    const fetchedCopies = this.fetchedCopies();
    const declare = (at: number): Slot => {
      const count = model.fetched[at];
      const copies = fetchedCopies[at];
      return buffers.declare(
        this.stated.sources[at].label,
        count.stream,
        model.heldElements(count),
        copies,
        frame.copyOf(count, copies),
        this.isKept(count),
      );
    };
    // Constants go first, at the end of the memory that the previous program is least likely to use.
    const constants = model.fetched.map((count, at) => (count.stream.order.packed ? declare(at) : undefined));
    const fetched = constants.map((slot, at) => slot ?? declare(at));
    const sumCopies = model.copiesOf(model.output, doubleOutputs);
    const sumSlot =
      sums && buffers.declare("sums", sums, model.output.boxElements, sumCopies, frame.copyOf(model.output, sumCopies));
    const resultCopies = model.resultCopies(doubleOutputs);
    if (sumSlot && resultCopies === 0) return { fetched, sums: sumSlot, results: sumSlot };
    const results = buffers.declare(
      "results",
      output,
      model.output.boxElements,
      resultCopies,
      frame.copyOf(model.output, resultCopies),
    );
    return { fetched, sums: sumSlot ?? results, results };
  }

  private parcelOf(count: StreamCount, slot: Slot, bits: number): Parcel {
    return { slot, ranges: this.frame.rangesOf(count.stream), sizes: count.boxSizes(), bits };
  }

  private fetch(at: number, outer: readonly MappedLoop[]): readonly Statement[] {
    const { frame, machine } = this;
    const count = this.model.fetched[at];
    const { stream } = count;
    const { tensor, view, lookup } = this.stated.sources[at].operand;
    const isIgnored = ({ number }: MappedLoop): boolean => (count.ignored & (1 << number)) !== 0;
    const causes = (loop: MappedLoop): boolean => count.causesFetches(loop.number, loop.position);
    const condition = all([
      allHaveWork(outer.filter(causes)),
      isFirst(outer.filter((loop) => !causes(loop) && !isIgnored(loop))),
      isLast(outer.filter(isIgnored)),
      isRoot(frame.spread.filter(isIgnored)),
    ]);
    const own = frame.spread.filter(({ number }) => count.relevant & (1 << number));
    const sharing = count.isShared ? frame.spread.filter((loop) => !own.includes(loop) && !isIgnored(loop)) : [];
    const to = this.slots.fetched[at];
    const slides = stream.index.some(
      ({ terms }) => terms.length === 2 && terms.some(({ loop }) => frame.loops[loop].trips > 1),
    );
    const fetch = {
      tensor,
      view,
      ranges: frame.rangesOf(stream),
      to,
      ...(count.keeps && slides && { keep: true }),
      ...this.channelOf(at, count),
    };
    const turning = at === 0 ? outer.find(({ ring }) => ring) : undefined;
    if (turning) {
      // A tile with no channels left still passes the slices on.
      const others = outer.filter((loop) => loop !== turning && loop.axis !== turning.ring?.axis);
      return guarded(allHaveWork(others), rotate(turning, { op: "load", ...fetch }));
    }
    const halo = count.sharesHalo ? own.filter(({ number }) => number === count.haloLoop) : [];
    const lines = [...sharing, ...halo].map((loop) => lineOf(loop, outer.includes(loop) && causes(loop)));
    const rows = lookup && { rows: { ...this.slotOfOperand(lookup.operand), axis: lookup.axis } };
    const parcel = this.parcelOf(count, to, stream.bits);
    return guarded(
      condition,
      fetchShared(
        machine,
        meansOf(machine, "multicast", this.mapping.mesh.streamsFetches),
        lines,
        { ...fetch, ...rows },
        parcel,
      ),
    );
  }

  /** The groups that have slices of their own take the channels in order. */
  private channelOf(stream: number, count: StreamCount): { channel?: Expr } {
    if (!isOnOwnChannel(this.mapping.mesh, stream)) return {};
    const axes = this.frame.axes(this.frame.spread.filter(({ number }) => count.relevant & (1 << number)));
    const groups = elementCount(axes.map(({ size }) => size));
    return { channel: divide(multiply(linearIndex(axes), this.machine.dram.ports.length), groups) };
  }

  private slotOfOperand(operand: number): Slot {
    const { step, sources } = this.stated;
    return this.slots.fetched[
      sources.findIndex((source) => step.kind === "vector" && source.operand === step.operands[operand])
    ];
  }

  private spillTensor(): TensorDeclaration {
    const { output } = this.model.workload;
    const idle = [...output.shape.keys()].filter((axis) => !output.order.axes.includes(axis));
    const layout = [...idle, ...[...output.order.axes].reverse()];
    return {
      name: this.setting.spillName,
      type: "float64",
      shape: output.shape,
      bits: this.machine.precision.accumulator,
      layout,
    };
  }

  private spillSlice(): Slice {
    const { output } = this.model.workload;
    return { tensor: this.setting.spillName, view: denseView(output.shape), ranges: this.frame.rangesOf(output) };
  }

  /** Brings back the sums that an earlier trip left in DRAM. */
  private reload(outer: readonly MappedLoop[]): readonly Statement[] {
    const condition = all([
      isPastFirst(this.spilling),
      isRoot(this.summedAcross),
      isFirst(outer.filter((loop) => this.summing.includes(loop))),
      allHaveWork(outer.filter((loop) => !this.summing.includes(loop))),
    ]);
    return guarded(condition, [{ op: "load", ...this.spillSlice(), to: this.slots.sums }]);
  }

  /** Gathers the sums of each group in its root, which then stores them: for good, or until the next trip. */
  private finish(outer: readonly MappedLoop[]): readonly Statement[] {
    const { frame, slots, stated, spilling } = this;
    const { epilogue, workload } = stated.problem;
    const { tensor, view } = stated.step.output;
    const store: Statement = {
      op: "store",
      tensor,
      view,
      ranges: frame.rangesOf(workload.output),
      from: slots.results,
      ...this.channelOf(workload.fetched.length, this.model.output),
      ...(stated.activation && { activation: stated.activation }),
    };
    const complete = epilogue ? [epilogueCompute(stated, epilogue.kernel, frame, slots), store] : [store];
    const spill: Statement = { op: "store", ...this.spillSlice(), from: slots.sums };
    const inRoot = [...guarded(equal(isLast(spilling), 0), [spill]), ...guarded(isLast(spilling), complete)];
    const condition = all([
      allHaveWork(outer.filter((loop) => !this.summing.includes(loop))),
      isLast(outer.filter((loop) => this.summing.includes(loop))),
    ]);
    return guarded(condition, [...this.reduce(), ...guarded(isRoot(this.summedAcross), inRoot)]);
  }

  private reduce(): readonly Statement[] {
    const { machine, model, summedAcross } = this;
    const { sums, output } = model.workload;
    if (!sums || summedAcross.length === 0) return [];
    const parcel = this.parcelOf(model.output, this.slots.sums, sums.bits);
    const inbox = (): Slot => this.buffers.declare("inbox", { ...sums, memory: 0 }, model.output.boxElements, 1, 0);
    const lines = summedAcross.map((loop) => lineOf(loop, this.spilling.includes(loop)));
    return reduceInto(
      machine,
      meansOf(machine, "reduce", this.mapping.mesh.streamsSums),
      lines,
      parcel,
      "sum",
      output.shape,
      inbox,
    );
  }
}

export function lowerStep(machine: Machine, stated: StatedStep, mapping: Mapping, setting: Setting): Lowered {
  return new StepLowering(machine, stated, mapping, setting).lower();
}
