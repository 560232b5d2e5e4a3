import type { Problem } from '../can/config.ts'
import { JoinError, type JoinReason, NetworkMismatchError } from '../errors.ts'
import { multiaddrOf } from '../wire/identity.ts'

export interface AddressProblem {
  readonly address: string
  readonly problem: Problem | undefined
}

/** The core's own failures are silences. A busy member declines only a Join, which is no failure of its address. */
export function reasonOf({ reason, cause }: Problem): JoinReason {
  return reason === 'unreachable' || reason === 'busy' ? (cause ?? 'timeout') : reason
}

/** Says, after the summary, what happened at each address. */
export function joinError(summary: string[], problems: readonly AddressProblem[], final = false): JoinError {
  const lines = problems.map(
    ({ address, problem }) => `${address}: ${problem?.detail ?? 'no place in the overlay yet'}`
  )
  const failures = problems.flatMap(({ address, problem }) =>
    problem === undefined ? [] : [{ address: multiaddrOf(address), reason: reasonOf(problem), detail: problem.detail }]
  )
  const mismatch = problems.length > 0 && problems.every(({ problem }) => problem?.reason === 'mismatch')
  return new (mismatch ? NetworkMismatchError : JoinError)([...summary, ...lines].join('. '), { failures, final })
}
