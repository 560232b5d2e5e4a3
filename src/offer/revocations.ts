/** An owner's revocations are ordinary entries under a key of its own. Each value lists grants. */
import type { Entry, Grant, SignedRecord } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import type { Row } from '../core/slots.ts'
import { apply } from '../cup/watches.ts'
import { ownerOf, revocationsKey, subjectOf } from './keys.ts'
import { keepFollowing, OfferPart } from './part.ts'

/** When each revoked grant would have ended, by its serial number. */
export type Revoked = ReadonlyMap<number, number>

export const REVOKED: Failure = { fault: 'invalid', detail: 'the owner has revoked the grant' }
export const REVOCATION_BYTES = 16
/** Anyone can be an owner. Past this many, a member leaves the check to the readers. */
const MAX_OWNERS = 4096
const SWEEP = 30_000

export function encodeRevoked(revoked: Revoked): Uint8Array {
  const view = new DataView(new ArrayBuffer(revoked.size * REVOCATION_BYTES))
  for (const [index, number] of [...revoked].flat().entries()) view.setBigUint64(8 * index, BigInt(number))
  return new Uint8Array(view.buffer)
}

export function decodeRevoked(values: Iterable<Uint8Array | undefined>): Map<number, number> {
  const revoked = new Map<number, number>()
  for (const value of values) {
    const view = new DataView(new Uint8Array(value ?? []).buffer)
    for (let at = 0; at + REVOCATION_BYTES <= view.byteLength; at += REVOCATION_BYTES) {
      revoked.set(Number(view.getBigUint64(at)), Number(view.getBigUint64(at + 8)))
    }
  }
  return revoked
}

export function revokedIn(entries: Iterable<Entry | undefined>): Revoked {
  return decodeRevoked([...entries].map((entry) => entry?.record.value))
}

export function isRevoked(grant: Grant | undefined, revoked: Revoked | undefined): boolean {
  return grant !== undefined && revoked?.has(grant.serial) === true
}

interface Owner {
  readonly keys: Set<Key>
  revoked: Revoked | undefined
}

/** Follows the revocations of the owners under whose grants we hold or provide entries. */
export class Revocations extends OfferPart<{
  /** Whether we still hold or provide an entry under the key. */
  inUse(key: Key): boolean
  onRevoked(key: Key, revoked: Revoked): void
}> {
  private readonly owners = new Map<Peer, Owner>()

  /** We hold or provide an entry under the key by a grant. Our `own` entries are always looked after. */
  note(key: Key, subject: Key, own: boolean): void {
    const peer = ownerOf(subject)
    if (peer === undefined) return
    if (!this.owners.has(peer) && (own || this.owners.size < MAX_OWNERS)) this.follow(peer)
    this.owners.get(peer)?.keys.add(key)
  }

  /** Why a directory must not take the record. */
  objection(record: SignedRecord): Failure | undefined {
    if (record.grant === undefined || record.ttl === 0) return undefined
    return isRevoked(record.grant, this.owners.get(ownerOf(subjectOf(record)) ?? '')?.revoked) ? REVOKED : undefined
  }

  private follow(peer: Peer): void {
    const { clock, inUse, onRevoked } = this.parts
    const entries = new Map<Row, Entry>()
    const stop = keepFollowing(this.parts, revocationsKey(peer), (news) => {
      if (!(news instanceof Map)) return
      const revoked = revokedIn(apply(entries, news).values())
      owner.revoked = revoked
      if (revoked.size === 0) return
      clock.after(0, () => {
        for (const key of owner.keys) onRevoked(key, revoked)
      })
    })
    const owner: Owner = { keys: new Set(), revoked: undefined }
    const sweep = (): void => {
      for (const key of owner.keys) if (!inUse(key)) owner.keys.delete(key)
      if (owner.keys.size > 0) clock.after(SWEEP, sweep)
      else if (this.owners.delete(peer)) stop()
    }
    this.owners.set(peer, owner)
    clock.after(SWEEP, sweep)
  }
}
