import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { DialCause, Problem } from '../../can/index.ts'
import type { Clock, Timer } from '../../core/clock.ts'
import { isRelayed, namesRelay } from '../api/address-kinds.ts'
import { onAbort } from '../shims/abort.ts'
import { isOwnHost } from '../shims/host.ts'
import { ProblemError, problemOf, unreachable } from './problems.ts'

/** How long the first address is tried alone, and by when all the others have been begun. */
const HEAD_START = 400
const ALL_BEGUN = 1000
/** Once the peer's host has said that it is gone, how much longer we wait for addresses that show no sign of life. */
const LAST_WAIT = 1500
/** How long we keep coming back to a peer that hangs up on us, which takes only so many connections a second. */
export const PATIENCE = 3000

export function redialDelay(clock: Clock): number {
  return 200 + 600 * clock.random()
}

/** The causes that say most about a peer come first. */
const TELLING: readonly DialCause[] = [
  'certificate',
  'handshake',
  'turned-away',
  'wrong-peer',
  'refused',
  'timeout',
  'unresolved',
  'unreachable',
  'gated',
  'no-transport'
]

export interface DialOptions {
  readonly clock: Clock
  readonly signal: AbortSignal
  /** Also ends the handshakes that outlast the dial. */
  readonly stopped: AbortSignal
  /** How many ms each address has. */
  readonly timeout: number
  /** The address that worked last time. */
  readonly remembered: string | undefined
  /** Dials one address, and calls `onAnswer` once something there has taken the connection. */
  attempt(address: Multiaddr, signal: AbortSignal, onAnswer: () => void): Promise<Connection>
  /** Takes a connection that came second. */
  onSpare(connection: Connection): void
}

export interface Dialled {
  readonly connection: Connection
  readonly address: Multiaddr
}

interface Attempt {
  readonly address: Multiaddr
  readonly controller: AbortController
  status: 'waiting' | 'silent' | 'answered' | 'resting' | 'over'
  problem?: Problem
  deadline?: Timer
}

/** When to begin with each address, the earliest first. A relay waits for the direct addresses unless it was needed before. */
function timetable(addresses: readonly Multiaddr[], remembered: string | undefined): Array<[Multiaddr, number]> {
  const known = (address: Multiaddr): number => Number(address.toString() === remembered)
  const direct = addresses
    .filter((address) => !isRelayed(address))
    .sort((a, b) => known(b) - known(a) || Number(namesRelay(a)) - Number(namesRelay(b)))
  const step = (ALL_BEGUN - HEAD_START) / direct.length
  const times: Array<[Multiaddr, number]> = [
    ...direct.map((address, index): [Multiaddr, number] => [address, index && HEAD_START + (index - 1) * step]),
    ...addresses.filter(isRelayed).map((address): [Multiaddr, number] => [address, known(address) ? 0 : ALL_BEGUN])
  ]
  return times.sort((a, b) => a[1] - b[1])
}

/** Whether a host answered that the peer is not at the address. A relay's host does not speak for the peer. */
function saysGone({ address, problem }: Attempt): boolean {
  return (problem?.cause === 'refused' || problem?.cause === 'wrong-peer') && !namesRelay(address)
}

/** An address that leads back to our own machine says nothing of a peer that has others. */
function refusal(attempts: readonly Attempt[]): Problem['refused'] {
  if (attempts.some((attempt) => saysGone(attempt) && !isOwnHost(attempt.address))) return 'afar'
  return attempts.length > 0 && attempts.every(saysGone) ? 'here' : undefined
}

function verdict(attempts: readonly Attempt[]): Problem {
  const ours = (attempt: Attempt): number => Number(saysGone(attempt) && isOwnHost(attempt.address))
  const rank = ({ problem }: Attempt): number => TELLING.indexOf(problem?.cause ?? 'unreachable')
  const failed = attempts.filter(({ problem }) => problem !== undefined)
  const [telling] = failed.sort((a, b) => ours(a) - ours(b) || rank(a) - rank(b))
  const problem = telling?.problem ?? unreachable('unreachable', 'it is not connected, and has no address')
  const refused = refusal(attempts)
  return refused === undefined ? problem : { ...problem, refused }
}

/**
 * Dials a peer at all its addresses, each a little after the last, and gives the first connection. libp2p's own dial
 * takes them one at a time, so that each that drops packets costs 6 s.
 */
export function dialAny(addresses: readonly Multiaddr[], options: DialOptions): Promise<Dialled> {
  const { clock, signal, timeout } = options
  const { promise, resolve, reject } = Promise.withResolvers<Dialled>()
  const attempts: Attempt[] = []
  const timers: Timer[] = []
  const began = clock.now()
  let settled = false

  const settle = (): void => {
    settled = true
    callOff()
    for (const timer of timers) timer.cancel()
    // A handshake that is under way is left to finish: broken off, it would hold one of the peer's ten places for them.
    for (const attempt of attempts) if (attempt.status !== 'answered' || signal.aborted) giveUp(attempt)
  }
  const giveUp = (attempt: Attempt): void => {
    if (attempt.status === 'over') return
    attempt.status = 'over'
    attempt.deadline?.cancel()
    attempt.controller.abort()
  }
  const failIfAll = (...statuses: Array<Attempt['status']>): void => {
    if (settled || !attempts.every(({ status }) => statuses.includes(status))) return
    settle()
    reject(new ProblemError(verdict(attempts)))
  }
  const onFailure = (attempt: Attempt, problem: Problem): void => {
    if (attempt.status === 'over') return
    attempt.problem = problem
    if (problem.cause === 'turned-away' && !settled && clock.now() - began < PATIENCE) {
      attempt.status = 'resting'
      timers.push(clock.after(redialDelay(clock), () => begin(attempt)))
      return
    }
    giveUp(attempt)
    if (settled) return
    const next = attempts.find(({ status }) => status === 'waiting')
    const directPending = attempts.some(({ status, address }) => status !== 'over' && !isRelayed(address))
    if (next !== undefined && !(isRelayed(next.address) && directPending)) begin(next)
    failIfAll('over')
    if (!settled && refusal(attempts) !== undefined)
      timers.push(clock.after(LAST_WAIT, () => failIfAll('over', 'silent')))
  }
  const begin = (attempt: Attempt): void => {
    if (attempt.status !== 'waiting' && attempt.status !== 'resting') return
    const { address, controller } = attempt
    attempt.status = 'silent'
    attempt.deadline ??= clock.after(timeout, () => {
      const what = attempt.status === 'silent' ? 'no answer' : 'it took the connection, but gave no answer'
      onFailure(attempt, unreachable('timeout', `${what} in ${timeout} ms`))
    })
    const onAnswer = (): void => {
      if (attempt.status === 'silent') attempt.status = 'answered'
    }
    const forget = onAbort(options.stopped, () => giveUp(attempt))
    options
      .attempt(address, controller.signal, onAnswer)
      .finally(forget)
      .then(
        (connection) => {
          attempt.status = 'over'
          attempt.deadline?.cancel()
          if (settled) return options.onSpare(connection)
          settle()
          resolve({ connection, address })
        },
        (error: unknown) => onFailure(attempt, problemOf(error))
      )
  }
  const callOff = onAbort(signal, () => {
    settle()
    reject(signal.reason)
  })

  for (const [address, delay] of timetable(addresses, options.remembered)) {
    const attempt: Attempt = { address, controller: new AbortController(), status: 'waiting' }
    attempts.push(attempt)
    if (delay === 0 || attempts.length === 1) begin(attempt)
    else timers.push(clock.after(delay, () => begin(attempt)))
  }
  failIfAll('over')
  return promise
}
