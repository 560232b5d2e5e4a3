/** What the user can do about each way in which a join fails. */
import { ClockSkewError, DuplicateIdentityError, JoinError, type JoinReason } from '../../errors.ts'

const CHECK_ADDRESS =
  'Check the address, that `cup node` is running there, that no firewall is in the way, and any --swarm-key'

const ADVICE: Readonly<Record<JoinReason, string>> = {
  refused: CHECK_ADDRESS,
  timeout: CHECK_ADDRESS,
  unreachable: CHECK_ADDRESS,
  unresolved: 'Check the host name',
  'wrong-peer': 'Another peer is there now: use the address that `cup node` printed last',
  handshake: 'Check the port and --swarm-key, and that the peer there speaks Noise and Yamux',
  certificate:
    'Use the name that the certificate is for, and renew it if it has expired. To trust a private authority, name its file in NODE_EXTRA_CA_CERTS',
  'turned-away':
    'Check the port and --swarm-key, and add /ws if it is one for WebSockets. If it is right, try another member',
  gated: 'Give another address',
  'no-transport': 'Give a TCP or WebSocket address',
  unsupported: 'Give the address of a `cup node`',
  mismatch: 'Give the same --network and --dimensions as its members have',
  denied: 'Try another member',
  full: 'Try another member',
  clock: 'Set the clock right on the machine where it is wrong, as NTP does',
  duplicate: 'Stop the other node, or give this one an --identity or a --data-dir of its own'
}

/** The advice for each of the error's reasons, once. */
export function adviceFor(error: JoinError): string {
  if (error instanceof ClockSkewError) return ADVICE.clock
  if (error instanceof DuplicateIdentityError) return ADVICE.duplicate
  const { failures } = error
  return [...new Set(failures.map(({ reason }) => ADVICE[reason]))].join('. ') || CHECK_ADDRESS
}

/** The error of a failed join, with what to do. */
export function withAdvice(error: unknown): unknown {
  if (error instanceof JoinError) error.message += `. ${adviceFor(error)}`
  return error
}
