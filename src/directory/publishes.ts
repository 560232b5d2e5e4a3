import { type Entry, isWithdrawal, sameBytes } from '../core/entry.ts'
import { type Failure, noInstancesAt, unavailable } from '../core/failure.ts'
import { MAX_HOPS } from '../core/limits.ts'
import type { Peer, Placement, Routing } from '../core/overlay.ts'
import { isCatalog } from '../core/slots.ts'
import type { Point } from '../core/zone.ts'
import { CHANGING_HANDS, type Completeness } from './completeness.ts'
import { DirectoryPart } from './config.ts'
import type { Copies } from './copies.ts'
import type { Directory } from './directory.ts'
import type { Publish, Receipt } from './messages.ts'
import { nextBeat } from './refresh-times.ts'
import { asAck, type Requests } from './requests.ts'
import { covers } from './testimonies.ts'

const FOREIGN: Failure = { fault: 'invalid', detail: 'a client may publish only its own entries' }

/**
 * An older member passes an instance on intact, and of the receipt only the fields that it knows. This number, which no
 * authority of its own kind would report, tells the members before it that a current one has the entry.
 */
const CONFIRMED = 1

/** `next` is ignored at the authority. */
type Step = { point: Point; next: Peer | undefined; hops: number; timeout: number }

/** Passes births, refreshes and deletions on to their authorities, and the receipts back. Only the origin retries. */
export class Publishes extends DirectoryPart<{
  overlay: Routing & Placement
  directory: Directory
  completeness: Completeness
  requests: Requests
  copies: Copies
}> {
  onPublish(from: Peer, publish: Publish): void {
    const { hops, entry } = publish
    const { overlay, requests, config } = this.parts
    const foreign = overlay.roleOf(from) === 'client' && entry.record.provider !== from
    const answer = requests.accept(from, publish, foreign ? FOREIGN : undefined)
    if (answer === undefined) return
    const point = overlay.locate(entry.record.key)
    const next = hops < MAX_HOPS && !overlay.owns(point) ? overlay.nextHop(point, (peer) => peer === from) : undefined
    this.pass(entry, { point, next, hops, timeout: config.timeout }, (receipt) => {
      const confirms = receipt.failure === undefined && this.isBlind(from, entry)
      answer(confirms ? { ...receipt, supersededBy: receipt.supersededBy ?? CONFIRMED } : receipt)
    })
  }

  /** One step: into our own directory, or to the next hop. */
  pass(entry: Entry, { point, next, hops, timeout }: Step, done: (receipt: Receipt) => void): void {
    const { overlay, requests } = this.parts
    if (overlay.owns(point)) this.commit(entry, point, done)
    else if (next === undefined) done({ failure: unavailable('no route to the authority') })
    else
      requests.send(next, { type: 'publish', hops: hops + 1, entry }, timeout, (reply) =>
        done(this.checked(asAck(reply), next, entry))
      )
  }

  /** Whether the peer would take the entry for its provider's only one under the key. */
  private isBlind(peer: Peer, { record }: Entry): boolean {
    return record.instance !== undefined && !this.parts.overlay.supports(peer, 'instances')
  }

  private checked(receipt: Receipt, from: Peer, entry: Entry): Receipt {
    if (receipt.supersededBy === CONFIRMED && entry.record.instance !== undefined)
      return { refreshIn: receipt.refreshIn }
    return receipt.failure === undefined && this.isBlind(from, entry) ? { failure: noInstancesAt(from) } : receipt
  }

  /** The receipt waits until the heirs hold the entry too. */
  private commit(incoming: Entry, point: Point, done: (receipt: Receipt) => void): void {
    const { overlay, directory, completeness, copies, counters } = this.parts
    const heirs = overlay.heirsOf(point)
    if (heirs === undefined) return void done({ failure: CHANGING_HANDS })
    const stored = directory.put(incoming, point, false)
    if (stored.outcome === 'refused') {
      if (stored.full) completeness.onRefused(incoming, point, false)
      done({ failure: stored.failure })
      return
    }
    const { entry } = stored
    // The same number on another statement means that the provider has lost its count.
    const superseded =
      entry.record !== incoming.record &&
      (entry.record.sequence > incoming.record.sequence || !sameBytes(entry.record.bytes, incoming.record.bytes))
    if (superseded) counters.dropped.replayed++
    copies.write({ entries: [entry] }, heirs, (failure) => {
      // A will that hides the entry counts as a later statement, which the provider must exceed.
      const will = directory.testimonies.get(entry.record)?.will
      if (failure !== undefined) done({ failure })
      else if (will?.alive === false && covers(will, entry)) done({ supersededBy: will.sequence })
      else if (superseded) done({ supersededBy: entry.record.sequence })
      else done({ refreshIn: this.refreshIn(entry, point) })
    })
  }

  private refreshIn(entry: Entry, point: Point): number | undefined {
    const { config, clock, directory } = this.parts
    const { key } = entry.record
    // Few of a catalog's refreshes are pushed, and all at once they could swamp it.
    const aligned =
      config.refreshes === 'aggregate' && !isWithdrawal(entry) && !isCatalog(key) && directory.hasSeveral(key)
    return aligned ? nextBeat(entry.record.ttl, point, config, clock.now()) : undefined
  }
}
