import { problemOf } from '../libp2p/dial/problems.ts'
import { printable } from '../wire/checks.ts'
import type { Place, Session } from './session.ts'
import { Skip } from './verdict.ts'

/** One thing that SPEC.md demands. `check` throws if the peer does otherwise, with a message that says what it did. */
export interface Rule<Context = Session> {
  readonly section: string
  /** The requirements of SPEC.md that it covers. */
  readonly ids: readonly string[]
  readonly name: string
  /** It mostly waits, and so runs beside the others, in a session of its own. */
  readonly slow?: boolean
  check(context: Context): Promise<void>
}

export interface Result {
  readonly section: string
  readonly ids: readonly string[]
  readonly rule: string
  readonly outcome: 'pass' | 'fail' | 'skip'
  /** What the peer did wrong, or why the rule does not apply. */
  readonly detail?: string
}

export type Outcome = Pick<Result, 'outcome' | 'detail'>

/** `cites` lists ids, such as `6.3a 6.3b`. The first gives the rule's section, and may be a bare section. */
export function rule<Context = Session>(cites: string, name: string, check: Rule<Context>['check']): Rule<Context> {
  const ids = cites.split(' ').filter((id) => /[a-z]$/.test(id))
  return { section: cites.replace(/[a-z ].*/, ''), ids, name, check }
}

/**
 * A rule for keys, checked once with the peer as their authority and once with it on the way there. Only the second
 * covers the ids after a `|`.
 */
export function inBothPlaces(
  cites: string,
  name: string,
  check: (session: Session, key: Uint8Array, place: Place) => Promise<void>
): Rule[] {
  const at = (place: Place, ids: string, role: string): Rule =>
    rule(ids, `${name}, ${role}`, (session) => check(session, session.key(place), place))
  return [at('own', cites.replace(/ \|.*/, ''), 'as the authority'), at('other', cites, 'as a relay')]
}

export function outcomeOf(error: unknown): Outcome {
  const detail = printable(error instanceof Error ? error.message : problemOf(error).detail)
  return { outcome: error instanceof Skip ? 'skip' : 'fail', detail }
}

export function resultOf({ section, ids, name }: Rule<never>, outcome: Outcome): Result {
  return { section, ids, rule: name, ...outcome }
}
