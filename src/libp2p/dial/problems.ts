/** Finds the cause in the errors of libp2p and its transports. It often keeps only their text, so that is matched. */
import type { DialCause, Problem } from '../../can/index.ts'
import { printable } from '../../wire/checks.ts'

/** A failure whose cause is known. */
export class ProblemError extends Error {
  readonly problem: Problem

  constructor(problem: Problem) {
    super(problem.detail)
    this.problem = problem
  }
}

export function unreachable(cause: DialCause, detail: string): Problem {
  return { reason: 'unreachable', cause, detail: printable(detail) }
}

const TURNED_AWAY =
  'it takes the connection and hangs up, as a libp2p node does at its maxConnections or inboundConnectionThreshold, ' +
  'or when its connectionGater denies us'

/** The first pattern that an error's name, code and message match gives its cause, and perhaps words to put before it. */
const CAUSES: ReadonlyArray<[RegExp, DialCause, string?]> = [
  [/dial self|does not match expected|Unexpected ?Peer|but connected to/i, 'wrong-peer', 'another peer is there'],
  [/CERT_|_CERT\b|UNABLE_TO_VERIFY|INVALID_CA|INVALID_PURPOSE/, 'certificate', 'its TLS certificate is not trusted'],
  [/ERR_SSL_|EPROTO/, 'handshake', 'the TLS handshake failed'],
  [/ECONNREFUSED/, 'refused'],
  [/ENOTFOUND|EAI_AGAIN|ENODATA|DNSQueryFailed/, 'unresolved'],
  [/ConnectionIntercepted/, 'gated'],
  [/Timeout|ETIMEDOUT/i, 'timeout'],
  [
    /ECONNRESET|EPIPE|Unexpected ?EOF|closed by peer|stream (was|has been) (reset|closed)|Cannot write to a stream|^ConnectionClosed/i,
    'turned-away'
  ],
  [/^EncryptionFailedError.*could not negotiate/, 'handshake', 'it has no encryption in common with us'],
  [/^MuxerUnavailableError|no common muxers/, 'handshake', 'it has no stream muxer in common with us'],
  [/^EncryptionFailedError/, 'handshake', 'the handshake failed']
]

export function problemOf(error: unknown): Problem {
  if (error instanceof ProblemError) return error.problem
  if (error instanceof AggregateError && error.errors.length > 0) return problemOf(error.errors[0])
  // A WebSocket fails with an event.
  const cause = error instanceof Error ? error : (error as { error?: unknown } | undefined)?.error
  if (!(cause instanceof Error) || cause.message === '') return unreachable('unreachable', 'the connection failed')
  if (cause.name === 'UnsupportedProtocolError') {
    return { reason: 'unsupported', detail: 'it is a libp2p peer, but does not speak CUP' }
  }
  const text = `${cause.name} ${(cause as { code?: unknown }).code} ${cause.message}`
  const [, found = 'unreachable', words] = CAUSES.find(([pattern]) => pattern.test(text)) ?? []
  if (found === 'turned-away') return turnedAway()
  return unreachable(found, words === undefined ? cause.message : `${words}: ${cause.message}`)
}

/** Why a channel has ended. One that was open and is hung up on was not turned away. */
export function problemOfChannel(error: unknown): Problem {
  const wasOpen = error instanceof Error && !(error instanceof ProblemError) && wasTurnedAway(error)
  return wasOpen ? unreachable('unreachable', error.message) : problemOf(error)
}

export function turnedAway(): Problem {
  return unreachable('turned-away', TURNED_AWAY)
}

/** A libp2p node takes only five connections a second from one host, and hangs up on the rest in mid-handshake. */
export function wasTurnedAway(error: unknown): boolean {
  return problemOf(error).cause === 'turned-away'
}
