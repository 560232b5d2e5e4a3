import { LONGEST_RETRY } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { type Failure, isPassing } from '../core/failure.ts'
import type { Peer, Placement } from '../core/overlay.ts'
import { intersect, subtract, type Zone } from '../core/zone.ts'
import { DirectoryPart, TRANSFER_TIMEOUT } from './config.ts'
import type { Directory } from './directory.ts'
import type { Copy } from './messages.ts'
import { asAck, type Requests } from './requests.ts'

const AFTER_REFUSAL = 60_000
const UNTIMELY: Failure = { fault: 'invalid', detail: 'an heir rejected an entry for its signed time' }

interface Heir {
  /** The zones that it should hold. */
  due: readonly Zone[]
  /** Those whose entries it has been sent, or is being sent. */
  sent: readonly Zone[]
  busy: boolean
  /** Whether it has refused an entry, so that its copy is not whole. */
  lacking: boolean
}

/** Keeps a copy of each zone's entries at its heirs. */
export class Copies extends DirectoryPart<{ overlay: Placement; directory: Directory; requests: Requests }> {
  private readonly heirs = new Map<Peer, Heir>()

  /** Sends one entry to the heirs, and reports when all have it. */
  write(entry: Entry, heirs: readonly Peer[], done: (failure: Failure | undefined) => void): void {
    let waiting = heirs.length
    let failure: Failure | undefined
    if (waiting === 0) done(undefined)
    for (const heir of heirs) {
      this.send(heir, [entry], (problem) => {
        failure ??= problem
        if (--waiting === 0) done(failure)
      })
    }
  }

  onCopy(from: Peer, { id, entries, dropped = 0 }: Copy): void {
    const failure = this.absorb(entries)[0]?.failure ?? (dropped > 0 ? UNTIMELY : undefined)
    this.parts.requests.replier(from)({ type: 'ack', id, failure })
  }

  /** Merges entries from another holder, and returns those refused. News in a zone that we serve goes to its heirs too. */
  absorb(entries: readonly Entry[]): Array<{ entry: Entry; failure: Failure }> {
    const { overlay, directory } = this.parts
    const refused: Array<{ entry: Entry; failure: Failure }> = []
    for (const entry of entries) {
      const point = directory.locate(entry.record.key)
      const stored = directory.put(entry, point, true)
      if (stored.outcome === 'refused') refused.push({ entry, failure: stored.failure })
      if (stored.outcome === 'stored') this.write(stored.entry, overlay.heirsOf(point) ?? [], () => {})
    }
    return refused
  }

  /** Sends each heir the zones that it has not had. */
  review(): void {
    const due = new Map<Peer, Zone[]>()
    for (const { zone, heirs } of this.parts.overlay.served()) {
      for (const peer of heirs) due.set(peer, [...(due.get(peer) ?? []), zone])
    }
    for (const peer of this.heirs.keys()) if (!due.has(peer)) this.heirs.delete(peer)
    for (const [peer, zones] of due) {
      const heir = this.heirs.get(peer) ?? { due: zones, sent: [], busy: false, lacking: false }
      this.heirs.set(peer, heir)
      heir.due = zones
      heir.sent = intersect(heir.sent, zones)
      this.sendNextZone(peer, heir)
    }
  }

  isWhole(zone: Zone, peer: Peer): boolean {
    const heir = this.heirs.get(peer)
    return heir !== undefined && !heir.busy && !heir.lacking && subtract([zone], heir.sent).length === 0
  }

  /** Whatever was on its way is lost, and the peer may come back with nothing. */
  startOver(peer: Peer): void {
    if (!this.heirs.delete(peer)) return
    this.parts.overlay.copiesChanged()
    this.parts.clock.after(LONGEST_RETRY, () => this.review())
  }

  /** It may have room later, so its copy is sent again then. */
  private onRefused(peer: Peer, heir: Heir): void {
    heir.lacking = true
    this.parts.overlay.copiesChanged()
    this.parts.clock.after(AFTER_REFUSAL, () => this.heirs.get(peer) === heir && this.startOver(peer))
  }

  private sendNextZone(peer: Peer, heir: Heir): void {
    const [zone] = subtract(heir.due, heir.sent)
    if (heir.busy || zone === undefined) return
    heir.busy = true
    heir.sent = [...heir.sent, zone]
    const pages = this.parts.directory.pages(zone)
    const sendPage = (): void => {
      if (this.heirs.get(peer) !== heir) return
      const page = pages.next()
      const next = (): void => {
        heir.busy = page.done !== true
        if (heir.busy) sendPage()
        else if (this.heirs.get(peer) === heir) this.sendNextZone(peer, heir)
        if (!heir.busy) this.parts.overlay.copiesChanged()
      }
      if (page.value.length === 0) next()
      else this.send(peer, page.value, next)
    }
    sendPage()
  }

  private send(
    peer: Peer,
    entries: readonly Entry[],
    done: (failure: Failure | undefined) => void,
    deadline = this.parts.clock.now() + TRANSFER_TIMEOUT
  ): void {
    const { requests, clock } = this.parts
    requests.send(peer, { type: 'copy', entries }, TRANSFER_TIMEOUT, (reply) => {
      const { failure } = asAck(reply)
      const heir = this.heirs.get(peer)
      if (failure?.fault === 'busy' && heir !== undefined && clock.now() < deadline) {
        clock.after(LONGEST_RETRY, () =>
          this.heirs.get(peer) === heir ? this.send(peer, entries, done, deadline) : done(failure)
        )
        return
      }
      if (failure !== undefined && isPassing(failure)) this.startOver(peer)
      else if (failure !== undefined && heir?.lacking === false) this.onRefused(peer, heir)
      done(failure)
    })
  }
}
