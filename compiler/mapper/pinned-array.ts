/** A dataflow's rules for the array, under a user's pins. */
import { maskOf } from "../../cost/loops.js";
import { type Machine, type Role, roles } from "../../targets/machine.js";
import type { ArrayRules, AxisLanes, Unrolling, Walk } from "./dataflows.js";
import { type ArrayPins, inOrder } from "./pins.js";

/** Whether the PEs hold an operand; undefined if that is left to the search. */
function isInPes(role: Role, { nest, levels }: ArrayPins, { memories }: Machine): boolean | undefined {
  if (memories.find(({ holds }) => holds.includes(role))?.perPe) return true;
  const held = memories.flatMap(({ name, perPe, holds }, memory) => {
    if (!perPe || !holds.includes(role)) return [];
    if (nest) return [nest.levels[role].some((level) => level.memory === name)];
    return [levels.find((level) => level.memory === memory)?.holds.includes(role)];
  });
  return held.includes(true) || (held.length === 0 || held.includes(undefined) ? undefined : false);
}

/** Whether the pins leave the dataflow what makes it that dataflow. */
export function allows({ stationary, across, others }: ArrayRules, pins: ArrayPins, machine: Machine): boolean {
  if (others) return !pins.stationary;
  const liesWithin = (axis: AxisLanes | undefined, loops: number): boolean =>
    (axis ?? []).every(([loop, lanes]) => lanes === 1 || loops & (1 << loop));
  return (
    (pins.stationary === undefined || (pins.stationary ?? undefined) === stationary) &&
    (stationary ? isInPes(stationary, pins, machine) !== false : !roles.some((role) => isInPes(role, pins, machine))) &&
    liesWithin(pins.rows, across.rows) &&
    liesWithin(pins.cols, across.cols)
  );
}

export function underPins(rules: ArrayRules, pins: ArrayPins): ArrayRules {
  const lanes = [...(pins.rows ?? []), ...(pins.cols ?? [])];
  const named = maskOf([...lanes.map(([loop]) => loop), ...pins.blocks.map(({ loop }) => loop), ...(pins.order ?? [])]);
  const pin = (free: Unrolling): Unrolling => {
    // A loop that the user speaks of is not joined to another behind their back.
    const flatten =
      pins.flatten ?? (pins.rows && pins.cols ? [] : free.flatten.filter((group) => !(maskOf(group) & named)));
    const followers = maskOf(flatten.flatMap((group) => group.slice(1)));
    const leading = (axis: AxisLanes): AxisLanes => axis.filter(([loop]) => !(followers & (1 << loop)));
    return { flatten, rows: pins.rows ?? leading(free.rows), cols: pins.cols ?? leading(free.cols) };
  };
  const pinned = ({ order, unrollings }: Walk): Walk => ({
    order: inOrder(order, pins.order),
    unrollings: [...new Map(unrollings.map(pin).map((each) => [JSON.stringify(each), each])).values()],
  });
  return {
    ...rules,
    stationary: pins.stationary === undefined ? rules.stationary : (pins.stationary ?? undefined),
    ...pinned(rules),
    others: rules.others?.map(pinned),
  };
}
