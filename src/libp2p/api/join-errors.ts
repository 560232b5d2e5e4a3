import type { AddressProblem, Problem } from '../../can/index.ts'
import {
  ClockSkewError,
  DuplicateIdentityError,
  JoinError,
  type JoinReason,
  NetworkMismatchError
} from '../../errors.ts'
import { multiaddrOf } from '../../wire/identity.ts'

/** The core's own failures are silences. A busy member declines only a Join, which is no failure of its address. */
export function reasonOf({ reason, cause }: Problem): JoinReason {
  return reason === 'unreachable' || reason === 'busy' ? (cause ?? 'timeout') : reason
}

const ERRORS: Partial<Record<Problem['reason'], typeof JoinError>> = {
  mismatch: NetworkMismatchError,
  clock: ClockSkewError,
  duplicate: DuplicateIdentityError
}

/** Says, after the summary, why the node is excluded if it is, and what happened at each address. */
export function joinError(
  summary: string[],
  problems: readonly AddressProblem[],
  final = false,
  excluded?: Problem
): JoinError {
  const lines = problems.map(
    ({ address, problem }) => `${address}: ${problem?.detail ?? 'no place in the overlay yet'}`
  )
  const failures = problems.flatMap(({ address, problem }) =>
    problem === undefined ? [] : [{ address: multiaddrOf(address), reason: reasonOf(problem), detail: problem.detail }]
  )
  const reasons = new Set(excluded === undefined ? problems.map(({ problem }) => problem?.reason) : [excluded.reason])
  const [reason] = reasons
  const Named = (reasons.size === 1 && reason !== undefined && ERRORS[reason]) || JoinError
  const why = excluded === undefined || failures.some((failure) => failure.reason === reason) ? [] : [excluded.detail]
  return new Named([summary, why, lines].flat().join('. '), { failures, final })
}
