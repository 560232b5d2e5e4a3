import type { Key } from '../core/key.ts'
import { PAGE_BYTES } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { sameList } from '../core/zone.ts'

/** What a provider says about one key. Per key and provider, the highest sequence number wins everywhere. */
export interface Statement {
  readonly key: Key
  readonly sequence: number
  /** The lifetime in ms. Zero makes it a withdrawal. */
  readonly ttl: number
  readonly value: Uint8Array | undefined
  /** Whether the provider's last will ends it. */
  readonly ephemeral?: boolean
  /** Tells the provider's processes apart, so that the will of one ends no entry of another. Older providers give none. */
  readonly incarnation?: number | undefined
  /** Under a derived key: which of the provider's entries there this is. */
  readonly instance?: string | undefined
  /** The provider has instances of the key, `'beside'` this entry, or `'only'` those, for which it stands in. */
  readonly instances?: 'beside' | 'only' | undefined
  readonly grant?: Grant | undefined
}

/** An owner's leave to provide its keys. */
export interface Grant {
  /** What a revocation knows it by. */
  readonly serial: number
  /** In ms since 1970. */
  readonly expires: number
  readonly bytes: Uint8Array
}

/** A statement whose signature has been checked. */
export interface SignedRecord extends Statement {
  readonly provider: Peer
  readonly addresses: readonly string[]
  /** The signed bytes, then from `signatureAt` on the signature. */
  readonly bytes: Uint8Array
  readonly signatureAt: number
  /** The length of `bytes`, if those have to be put together each time. */
  readonly size?: number
}

/** An index entry. Its times are on our own monotonic clock; the wire carries what is left of them. */
export interface Entry {
  readonly record: SignedRecord
  readonly expires: number
  /** Until then the sequence number is remembered, so that nothing older can come back. */
  readonly forgotten: number
  /** Set while a will hides it: when it would expire if that were refuted. */
  readonly hiddenUntil?: number
}

/** About what holding an entry costs beyond its record's bytes. */
const ENTRY_OVERHEAD = 600

export function sizeOf({ record }: Entry): number {
  return record.size ?? record.bytes.length
}

export function weigh(entry: Entry): number {
  return sizeOf(entry) + ENTRY_OVERHEAD
}

export function isWithdrawal({ record }: Entry): boolean {
  return record.ttl === 0
}

export function isFresh(entry: Entry | undefined, now: number): boolean {
  return entry !== undefined && entry.expires > now && !isWithdrawal(entry)
}

export function sameBytes(a: Uint8Array | undefined, b: Uint8Array | undefined): boolean {
  if (a === undefined || b === undefined) return a === b
  if (a.length !== b.length) return false
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false
  return true
}

/** Records with long values that have been found equal share a token, so that no pair is compared twice. */
const tokens = new WeakMap<SignedRecord, object>()
const LONG_VALUE = 64

function sameValue(a: SignedRecord, b: SignedRecord): boolean {
  if ((a.value?.length ?? 0) < LONG_VALUE) return sameBytes(a.value, b.value)
  const token = tokens.get(a) ?? tokens.get(b) ?? {}
  if (tokens.get(a) === token && tokens.get(b) === token) return true
  if (!sameBytes(a.value, b.value)) return false
  tokens.set(a, token).set(b, token)
  return true
}

/** Whether two entries differ by no more than a refresh. */
export function sameContent({ record: a }: Entry, { record: b }: Entry): boolean {
  return a.provider === b.provider && sameList(a.addresses, b.addresses) && sameValue(a, b)
}

/** Cuts entries into lists that each fit a frame. There is always one list at least. */
export function paginate(entries: Iterable<Entry>): Entry[][] {
  let page: Entry[] = []
  let bytes = 0
  const pages = [page]
  for (const entry of entries) {
    if (bytes >= PAGE_BYTES) {
      page = []
      bytes = 0
      pages.push(page)
    }
    page.push(entry)
    bytes += sizeOf(entry)
  }
  return pages
}
