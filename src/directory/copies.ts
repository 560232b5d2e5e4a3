import { PACES } from '../core/clock.ts'
import type { Entry } from '../core/entry.ts'
import { type Failure, isPassing } from '../core/failure.ts'
import type { Will } from '../core/notice.ts'
import type { Peer, Placement } from '../core/overlay.ts'
import { intersect, subtract, type Zone } from '../core/zone.ts'
import { DirectoryPart, TRANSFER_TIMEOUT } from './config.ts'
import type { Directory } from './directory.ts'
import type { Doubts } from './doubts.ts'
import type { Copy, Page } from './messages.ts'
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
export class Copies extends DirectoryPart<{
  overlay: Placement
  directory: Directory
  doubts: Doubts
  requests: Requests
  /** Another holder has carried this will out, and we are about to. */
  onWill(will: Will): void
}> {
  private readonly heirs = new Map<Peer, Heir>()

  /** Sends a page to the heirs, and reports when all have it. */
  write(page: Page, heirs: readonly Peer[], done: (failure: Failure | undefined) => void): void {
    let waiting = heirs.length
    let failure: Failure | undefined
    if (waiting === 0) done(undefined)
    for (const heir of heirs) {
      this.send(heir, page, (problem) => {
        failure ??= problem
        if (--waiting === 0) done(failure)
      })
    }
  }

  onCopy(from: Peer, copy: Copy): void {
    const failure = this.absorb(copy)[0]?.failure ?? ((copy.dropped ?? 0) > 0 ? UNTIMELY : undefined)
    this.parts.doubts.note(from, copy.entries)
    this.parts.requests.replier(from)({ type: 'ack', id: copy.id, failure })
  }

  /** Merges a page from another holder, and returns the entries refused. News in a zone that we serve goes to its heirs. */
  absorb({ entries, wills = [] }: Page): Array<{ entry: Entry; failure: Failure; full: boolean }> {
    const { overlay, directory } = this.parts
    for (const will of wills) {
      this.parts.onWill(will)
      directory.carryOut(will)
    }
    return entries.flatMap((entry) => {
      const point = directory.locate(entry.record.key)
      const stored = directory.put(entry, point, true)
      if (stored.outcome === 'stored') this.write({ entries: [stored.entry] }, overlay.heirsOf(point) ?? [], () => {})
      return stored.outcome === 'refused' ? [{ entry, ...stored }] : []
    })
  }

  /** Sends each heir the zones that it has not had. */
  reconcile(): void {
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
    this.parts.overlay.reconcileSoon()
    this.parts.clock.after(PACES.request.most, () => this.reconcile())
  }

  /** It may have room later, so its copy is sent again then. */
  private onRefused(peer: Peer, heir: Heir): void {
    heir.lacking = true
    this.parts.overlay.reconcileSoon()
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
        if (!heir.busy) this.parts.overlay.reconcileSoon()
      }
      if (page.value.entries.length + (page.value.wills?.length ?? 0) === 0) next()
      else this.send(peer, page.value, next)
    }
    sendPage()
  }

  private send(
    peer: Peer,
    page: Page,
    done: (failure: Failure | undefined) => void,
    deadline = this.parts.clock.now() + TRANSFER_TIMEOUT
  ): void {
    const { requests, clock } = this.parts
    requests.send(peer, { type: 'copy', ...page }, TRANSFER_TIMEOUT, (reply) => {
      const { failure } = asAck(reply)
      const heir = this.heirs.get(peer)
      if (failure?.fault === 'busy' && heir !== undefined && clock.now() < deadline) {
        clock.after(PACES.request.most, () =>
          this.heirs.get(peer) === heir ? this.send(peer, page, done, deadline) : done(failure)
        )
        return
      }
      if (failure !== undefined && isPassing(failure)) this.startOver(peer)
      else if (failure !== undefined && heir?.lacking === false) this.onRefused(peer, heir)
      done(failure)
    })
  }
}
