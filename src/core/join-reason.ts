/** Why a bootstrap address failed. Later versions may add reasons. */
export type JoinReason =
  /** Its host says that nothing listens there. */
  | 'refused'
  /** Nothing answered in time. */
  | 'timeout'
  /** There is no route to it, or the connection failed in some other way. */
  | 'unreachable'
  /** Its name has no address. */
  | 'unresolved'
  /** Another peer is there than the one that the address names. */
  | 'wrong-peer'
  /** It has no encryption or stream muxer in common with us, or the handshake failed otherwise. */
  | 'handshake'
  /** We don't trust the TLS certificate of its secure WebSocket. */
  | 'certificate'
  /** It keeps taking the connection and hanging up, as libp2p does at its limits on connections. */
  | 'turned-away'
  /** Our own `connectionGater` denies it. */
  | 'gated'
  /** We have no transport for it. */
  | 'no-transport'
  /** It is a libp2p peer without `can()`. */
  | 'unsupported'
  /** It has another `network` or `dimensions`. */
  | 'mismatch'
  /** Its `allowPeer` does not admit us, or ours does not admit it. */
  | 'denied'
  /** It has all the clients or links that it allows. */
  | 'full'
  /** Its clock and ours are too far apart. */
  | 'clock'
  /** It is linked with another running node that has our peer id. */
  | 'duplicate'
