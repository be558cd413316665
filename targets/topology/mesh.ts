/** A grid of routers, open or closed into rings, with routes that finish one axis before they start the other. */
import { anyVc, type Step, type Topology, vcHalves } from "./graph.js";

export interface Grid {
  readonly width: number;
  readonly height: number;
  /** By terminal. */
  readonly routers: readonly number[];
}

/** The plans of a mesh. */
export const rowFirst = 0;
export const columnFirst = 1;

interface Wiring extends Pick<Topology, "terminalCount" | "links" | "nameOf"> {
  /** At `4 · router + 2 · axis + way`, where way 0 goes up in number. */
  readonly compass: Int32Array;
  /** By terminal. */
  readonly exits: readonly Step[];
}

function wire({ width, height, routers }: Grid, wraps: boolean): Wiring {
  const compass = new Int32Array(4 * width * height).fill(-1);
  const links = Array.from({ length: width * height }, (_, router) => {
    const [x, y] = [router % width, Math.floor(router / width)];
    const ends: number[] = [];
    for (const [side, [toX, toY]] of [
      [x + 1, y],
      [x - 1, y],
      [x, y + 1],
      [x, y - 1],
    ].entries()) {
      const other = ((toY + height) % height) * width + ((toX + width) % width);
      const isInside = toX >= 0 && toX < width && toY >= 0 && toY < height;
      if (isInside || (wraps && other !== router)) compass[4 * router + side] = ends.push(other) - 1;
    }
    return ends;
  });
  const exits = routers.map((router, terminal) => ({ link: links[router].push(~terminal) - 1, vcClass: 0 }));
  const nameOf = (router: number): string => `(${router % width}, ${Math.floor(router / width)})`;
  return { terminalCount: routers.length, links, nameOf, compass, exits };
}

/** Routes that turn both ways could close a cycle, so with `turnsEitherWay` each plan has its own half of the channels. */
export function mesh(grid: Grid, turnsEitherWay: boolean): Topology {
  const { width, routers } = grid;
  const { compass, exits, ...wiring } = wire(grid, false);
  return {
    ...wiring,
    vcClasses: [anyVc, ...vcHalves],
    planCount: turnsEitherWay ? 2 : 1,
    drawnPlans: 1,
    step(plan, router, destination) {
      const last = routers[destination];
      if (router === last) return exits[destination];
      const east = (last % width) - (router % width);
      const south = Math.floor(last / width) - Math.floor(router / width);
      const side = south === 0 || (east !== 0 && plan === rowFirst) ? Number(east < 0) : 2 + Number(south < 0);
      return { link: compass[4 * router + side], vcClass: turnsEitherWay ? 1 + plan : 0 };
    },
    ringOf: () => 0,
  };
}

/**
 * The shorter way round each ring. A plan's two bits settle the ties. A packet that enters a ring above its destination takes
 * the upper half of the channels and any other the lower, so those that cross the ring's seam never wait for those that do not.
 */
export function torus(grid: Grid): Topology {
  const { width, height, routers } = grid;
  const { compass, exits, ...wiring } = wire(grid, true);
  return {
    ...wiring,
    vcClasses: [anyVc, ...vcHalves],
    planCount: 4,
    drawnPlans: 4,
    step(plan, router, destination) {
      const last = routers[destination];
      if (router === last) return exits[destination];
      const axis = Number(last % width === router % width);
      const length = axis === 0 ? width : height;
      const here = axis === 0 ? router % width : Math.floor(router / width);
      const there = axis === 0 ? last % width : Math.floor(last / width);
      const upward = (there - here + length) % length;
      const way = 2 * upward === length ? (plan >> axis) & 1 : Number(2 * upward > length);
      return { link: compass[4 * router + 2 * axis + way], vcClass: 1 + Number(here > there) };
    },
    ringOf: (router, link) => 1 + (compass.subarray(4 * router, 4 * router + 4).indexOf(link) >> 1),
  };
}
