/** Errors are told apart by `name`. Bad arguments get libp2p's own `InvalidParametersError`. */

/** The node could not join the overlay. The message says what happened at each bootstrap address. */
export class JoinError extends Error {
  override name = 'JoinError'
}

/** Every bootstrap peer belongs to an overlay with another `network` or `dimensions`. */
export class NetworkMismatchError extends JoinError {
  override name = 'NetworkMismatchError'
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
