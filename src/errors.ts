/** Errors are told apart by `name`. Bad arguments get libp2p's own `InvalidParametersError`. */
import type { Multiaddr } from '@multiformats/multiaddr'
import type { JoinReason } from './core/join-reason.ts'

export type { JoinReason }

/** What last went wrong at one bootstrap address. */
export interface JoinFailure {
  readonly address: Multiaddr
  readonly reason: JoinReason
  readonly detail: string
}

/** The node could not join the overlay. The message says what happened at each bootstrap address. */
export class JoinError extends Error {
  override name = 'JoinError'
  /** One for each bootstrap address that has failed. */
  readonly failures: readonly JoinFailure[]
  /** Whether every address has given an answer that waiting will not change. */
  readonly final: boolean

  constructor(message?: string, options: ErrorOptions & { failures?: readonly JoinFailure[]; final?: boolean } = {}) {
    super(message, options)
    this.failures = options.failures ?? []
    this.final = options.final ?? false
  }
}

/** Every bootstrap peer belongs to an overlay with another `network` or `dimensions`. */
export class NetworkMismatchError extends JoinError {
  override name = 'NetworkMismatchError'
}

/** This node's wall clock is too far from the overlay's. The message says by how much. */
export class ClockSkewError extends JoinError {
  override name = 'ClockSkewError'
}

/** Another running node has this node's peer id, and was in the overlay first. */
export class DuplicateIdentityError extends JoinError {
  override name = 'DuplicateIdentityError'
}

/** The key's authority could not be reached in time. It says nothing about whether the key has providers. */
export class UnavailableError extends Error {
  override name = 'UnavailableError'
}

/** This node or another is at one of its limits. The message names the limit. */
export class LimitError extends Error {
  override name = 'LimitError'
}

/** A peer rejected our entry, as it does when our clock is far off. */
export class RejectedError extends Error {
  override name = 'RejectedError'
}

/** The datastore holds damaged data or data of a later format, or a write to it failed. */
export class StorageError extends Error {
  override name = 'StorageError'
}
