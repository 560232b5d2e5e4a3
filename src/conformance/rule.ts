import type { Place, Session } from './session.ts'

/** One thing that SPEC.md demands. `check` throws if the peer does otherwise, with a message that says what it did. */
export interface Rule {
  readonly section: string
  readonly name: string
  check(session: Session): Promise<void>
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
