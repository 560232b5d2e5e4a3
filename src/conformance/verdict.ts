/** The two ways in which a check ends early: its rule is skipped, or broken. */

/** The rule does not apply to this peer. */
export class Skip extends Error {}

export function demand(condition: boolean, otherwise: string): asserts condition {
  if (!condition) throw new Error(otherwise)
}
