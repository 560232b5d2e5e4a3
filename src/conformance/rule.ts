import type { Session } from './session.ts'

/** Where a key's point lies: in a zone of the peer's, or in another member's. */
export type Place = 'own' | 'other'

/** One thing that SPEC.md demands. `check` throws if the peer does otherwise, with a message that says what it did. */
export interface Rule {
  readonly section: string
  readonly name: string
  check(session: Session): Promise<void>
}

/** The rule does not apply to this peer. */
export class Skip extends Error {}

export function demand(condition: boolean, otherwise: string): asserts condition {
  if (!condition) throw new Error(otherwise)
}

export function rule(section: string, name: string, check: Rule['check']): Rule {
  return { section, name, check }
}

/** A rule for keys, checked once with the peer as their authority and once with it on the way there. */
export function inBothPlaces(
  section: string,
  name: string,
  check: (session: Session, key: Uint8Array, place: Place) => Promise<void>
): Rule[] {
  const at = (place: Place, role: string): Rule =>
    rule(section, `${name}, ${role}`, (session) => check(session, session.key(place), place))
  return [at('own', 'as the authority'), at('other', 'as a relay')]
}
