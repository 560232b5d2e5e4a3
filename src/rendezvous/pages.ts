/** What a DISCOVER is answered with: the next registrations after its cookie, in a form that the asker can read. */
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { sameBytes } from '../core/entry.ts'
import type { Peer } from '../core/overlay.ts'
import { type Page, StatusError } from './messages.ts'
import type { Form } from './peer-record.ts'
import type { View } from './view.ts'

const MAX_REGISTRATIONS = 1000
/** rust-libp2p reads no message over 1 MiB. */
const MAX_BYTES = 960 * 1024
const POSITION_BITS = 40n

/**
 * rust-libp2p takes a cookie to be eight bytes and then the namespace. Ours are a number that stands for this run of the
 * point, and the last position that the asker has had. So the point keeps nothing for a cookie.
 */
export class Cookies {
  private readonly run = BigInt(Math.floor(Math.random() * 2 ** 24))

  make(namespace: string, position: number): Uint8Array {
    const number = new Uint8Array(8)
    new DataView(number.buffer).setBigUint64(0, (this.run << POSITION_BITS) | BigInt(position))
    return concatBytes(number, utf8ToBytes(namespace))
  }

  /** Another point's cookie says nothing of our positions, so its holder is given everything. */
  positionOf(namespace: string, cookie: Uint8Array): number {
    if (cookie.length === 0) return 0
    if (cookie.length < 8 || !sameBytes(cookie.subarray(8), utf8ToBytes(namespace))) {
      throw new StatusError('E_INVALID_COOKIE', 'The cookie is not one for this namespace')
    }
    const number = new DataView(cookie.buffer, cookie.byteOffset).getBigUint64(0)
    return number >> POSITION_BITS === this.run ? Number(BigInt.asUintN(Number(POSITION_BITS), number)) : 0
  }
}

/** The form in which the asker has registered, or else the only one that is there. `undefined` if that leaves a choice. */
export function formFor(asker: Peer, views: readonly View[]): Form | undefined {
  for (const view of views) {
    const [only, second] = view.peers.get(asker)?.rows[0].report.records ?? []
    if (only !== undefined && second === undefined) return only.form
  }
  const forms = new Set<Form>()
  for (const { report } of views.flatMap((view) => view.registered(Date.now()))) {
    for (const { form } of report.records) forms.add(form)
  }
  return forms.size > 1 ? undefined : forms.has('legacy') ? 'legacy' : 'standard'
}

export function nextPage(
  views: readonly View[],
  { form, after, limit }: { form: Form; after: number; limit: number }
): { registrations: Page['registrations']; position: number } {
  const now = Date.now()
  const news = views.flatMap((view) => view.registered(now)).filter(({ position }) => position > after)
  const registrations = []
  let [position, bytes] = [after, 0]
  for (const each of news.sort((a, b) => a.position - b.position)) {
    if (registrations.length >= Math.min(limit || Infinity, MAX_REGISTRATIONS) || bytes > MAX_BYTES) break
    const { namespace, records, until } = each.report
    const { envelope } = records.find((record) => record.form === form) ?? {}
    position = each.position
    if (envelope === undefined) continue
    registrations.push({ namespace, envelope, seconds: Math.ceil((until - now) / 1000) })
    bytes += envelope.length + utf8ToBytes(namespace).length
  }
  return { registrations, position }
}
