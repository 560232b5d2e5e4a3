import type { Multiaddr } from '@multiformats/multiaddr'
import { MAX_DIMENSIONS } from '../core/limits.ts'
import { JoinError, NetworkMismatchError } from '../errors.ts'
import { Calls } from '../libp2p/api/calls.ts'
import { problemOf } from '../libp2p/dial/problems.ts'
import { printable } from '../wire/checks.ts'
import { DeclineReason } from '../wire/gen/can_pb.ts'
import { WATCHED } from './conduct.ts'
import type { Target } from './probe.ts'
import { subscribe } from './requests.ts'
import { type Outcome, outcomeOf, type Result, type Rule, resultOf, rule } from './rule.ts'
import { ADDITION_RULES } from './rules/additions.ts'
import { ENTRY_RULES } from './rules/entries.ts'
import { FRAME_RULES } from './rules/frames.ts'
import { INSTANCE_RULES } from './rules/instances.ts'
import { LINK_RULES } from './rules/links.ts'
import { MEMBER_RULES } from './rules/members.ts'
import { QUERY_RULES } from './rules/queries.ts'
import { Session } from './session.ts'

/** It comes last, since it judges all that the other rules have provoked. */
const CONDUCT = rule(WATCHED, 'sends nothing that it must not', async (session) => {
  const asker = await session.asker()
  if (asker.state?.client === false && asker.state.holdings.length > 0) await subscribe(asker, session.key())
  session.breaches.demandNone()
})

export const RULES: readonly Rule[] = [
  FRAME_RULES,
  LINK_RULES,
  ENTRY_RULES,
  QUERY_RULES,
  MEMBER_RULES,
  ADDITION_RULES,
  INSTANCE_RULES
]
  .flat()
  .sort((a, b) => a.section.localeCompare(b.section, 'en', { numeric: true }))
  .concat(CONDUCT)

export interface Report {
  /** The peer that was checked. */
  readonly id: string
  readonly network: string
  readonly dimensions: number
  readonly results: readonly Result[]
  /** Whether every entry that the check signed has been withdrawn. */
  readonly withdrawn: boolean
}

export interface CheckOptions extends Omit<Target, 'address'> {
  readonly network: string
  readonly rules?: readonly Rule[]
  /** How long each expected message may take, in ms. */
  readonly patience?: number
  /** After so many ms, the rules that are left fail unchecked. */
  readonly timeLimit?: number
  /** Ends the run early, with the results so far. The entries are withdrawn all the same. */
  readonly signal?: AbortSignal
  onResult?(result: Result): void
}

/** A peer shows its State only to a greeting with the right number of dimensions, so each is tried. Gives its id. */
async function meet(session: Session, address: Multiaddr): Promise<string> {
  let mismatch: string | undefined
  for (const dimensions of new Set([2, ...Array.from({ length: MAX_DIMENSIONS }, (_, index) => index + 1)])) {
    session.dimensions = dimensions
    const { peer, decline } = await session
      .stranger()
      .then(async (probe) => ({ peer: probe.remote.toString(), decline: await session.greet(probe) }))
      .catch((error: unknown) => {
        throw new JoinError(`Cannot check ${address}: ${problemOf(error).detail}`, { cause: error })
      })
    await session.closeStrangers()
    if (decline === undefined) return peer
    const detail = printable(decline.detail)
    if (decline.reason !== DeclineReason.MISMATCH) {
      throw new JoinError(`Cannot check ${address}: it declines new peers: ${detail}`)
    }
    mismatch ??= detail
  }
  throw new NetworkMismatchError(`Cannot check ${address}: it is in another network: ${mismatch}`)
}

async function attempt(rule: Rule, session: Session): Promise<Outcome> {
  try {
    await rule.check(session)
    return { outcome: 'pass' }
  } catch (error) {
    return outcomeOf(error)
  } finally {
    await session.closeStrangers()
  }
}

/** Checks the peer at `address` against SPEC.md. It rejects only if the peer can't be greeted at all. */
export async function checkConformance(address: Multiaddr, options: CheckOptions): Promise<Report> {
  const { network, rules = RULES, patience = 10_000, timeLimit = 180_000, signal, onResult } = options
  const deadline = AbortSignal.timeout(timeLimit)
  const target = { address, connectionProtector: options.connectionProtector }
  const session = new Session(target, network, patience, AbortSignal.any(signal ? [deadline, signal] : [deadline]))
  const id = await new Calls()
    .run<string>(signal, (resolve, reject) => void meet(session, address).then(resolve, reject))
    .catch(async (error: unknown) => {
      await session.close()
      throw error
    })
  const results: Result[] = []
  const late = { outcome: 'fail', detail: `not checked: the run has used up its ${timeLimit} ms` } as const
  const aside = session.fork()
  const stop = (): void => void aside.hangUp()
  signal?.addEventListener('abort', stop)
  const begun = new Map(rules.filter(({ slow }) => slow).map((rule) => [rule, attempt(rule, aside)]))
  for (const rule of [...rules.filter((each) => !begun.has(each)), ...begun.keys()]) {
    const outcome = await (begun.get(rule) ?? (deadline.aborted ? late : attempt(rule, session)))
    if (signal?.aborted === true) break
    const cutShort = deadline.aborted && outcome.outcome === 'fail'
    const result = resultOf(rule, cutShort ? late : outcome)
    results.push(result)
    onResult?.(result)
  }
  await Promise.all(begun.values())
  signal?.removeEventListener('abort', stop)
  return { id, network, dimensions: session.dimensions, results, withdrawn: await session.close() }
}
