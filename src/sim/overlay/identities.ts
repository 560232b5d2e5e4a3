import { publicKeyFromRaw } from '@libp2p/crypto/keys'
import type { PublicKey } from '@libp2p/interface'
import { peerIdFromPublicKey } from '@libp2p/peer-id'
import { CAN_DEFAULTS } from '../../can/index.ts'
import type { SignedRecord, Statement } from '../../core/entry.ts'
import type { Peer } from '../../core/overlay.ts'
import { peerIdOf } from '../../wire/identity.ts'
import { signRecord } from '../../wire/records.ts'
import type { Chance } from '../chance.ts'

/** Times and sequence numbers take as many bytes on the wire as they do in this decade. */
const WALL_CLOCK = Date.UTC(2026, 0)
const BLANK_SIGNATURE = new Uint8Array(64)
const ADDRESSES = ['/ip4/127.0.0.1/tcp/4001']

/** An Ed25519 peer id with no private key behind it. */
export function drawPeer(chance: Chance): Peer {
  return peerIdFromPublicKey(publicKeyFromRaw(chance.bytes(32))).toString()
}

/** A record of the real shape and size, whose signature is all zeros. */
export function signBlank(statement: Statement, peer: Peer): SignedRecord {
  const key = { publicKey: peerIdOf(peer).publicKey as PublicKey, sign: () => BLANK_SIGNATURE }
  const author = { network: CAN_DEFAULTS.network, peer, key, addresses: ADDRESSES }
  const record = signRecord({ ...statement, sequence: WALL_CLOCK * 1000 }, author, WALL_CLOCK) as SignedRecord
  return Object.assign(record, { sequence: statement.sequence })
}
