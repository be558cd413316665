/** How far a compilation goes across layers. `predictive` also does all that `exact` does. */
export const fusions = ["none", "exact", "predictive"] as const;
export type Fusion = (typeof fusions)[number];
