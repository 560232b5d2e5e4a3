import { MAX_TTL } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import type { Cup } from '../libp2p/api/types.ts'
import { encodeReport, keyOf, type Report } from './report.ts'

/** Entries' lifetimes are rounded up to this, since the index groups a key's instances by them. */
const GRAIN = 10 * 60_000
/** Reports that come within so many ms share one renewal of their anchor. */
const SLACK = 1000
/** The point stores its reports itself, so that a node that is no longer a point doesn't refresh them for ever. */
const OPTIONS = { ephemeral: false, persist: false }

interface Anchor {
  readonly peers: Set<Peer>
  until: number
  renewal: Promise<void> | undefined
  renewals: number
}

/**
 * Puts reports into the index, each as an instance, so that they last without us. Readers find a provider's instances
 * only while it has an entry under the key itself, so we keep one there that outlasts them all: the anchor.
 */
export class Publisher {
  private readonly cup: Cup
  private readonly anchors = new Map<string, Anchor>()

  constructor(cup: Cup) {
    this.cup = cup
  }

  /** Whether we have any report under the key, or one on this peer. */
  has(key: string, peer?: Peer): boolean {
    const anchor = this.anchors.get(key)
    return anchor !== undefined && (peer === undefined || anchor.peers.has(peer))
  }

  /** If it fails, the index has what it had before. */
  async put(key: string, report: Report, signal: AbortSignal): Promise<void> {
    const { peer, keep } = report
    const anchor = this.anchors.get(key) ?? { peers: new Set(), until: 0, renewal: undefined, renewals: 0 }
    const known = anchor.peers.has(peer)
    this.anchors.set(key, anchor)
    anchor.peers.add(peer)
    try {
      if (anchor.until + SLACK < keep) this.renew(key, anchor, key === keyOf(report.namespace))
      await anchor.renewal
      const ttl = Math.min(Math.max(Math.ceil((keep - Date.now()) / GRAIN), 1) * GRAIN, MAX_TTL)
      await this.cup.provide(key, { ...OPTIONS, instance: peer, value: encodeReport(report), ttl, signal })
    } catch (error) {
      if (!known) this.release(key, peer)
      throw error
    }
  }

  remove(key: string, peer: Peer): void {
    if (!this.has(key, peer)) return
    this.withdraw(key, peer)
    this.release(key, peer)
  }

  private renew(key: string, anchor: Anchor, catalog: boolean): void {
    // A key's name in the catalog is published again only for another lifetime, and it too must outlast the reports.
    const ttl = MAX_TTL - (anchor.renewals++ % 2)
    anchor.until = Date.now() + ttl
    anchor.renewal = this.cup.provide(key, { ...OPTIONS, catalog, ttl }).catch((error: unknown) => {
      anchor.until = 0
      throw error
    })
  }

  private release(key: string, peer: Peer): void {
    const anchor = this.anchors.get(key)
    if (anchor?.peers.delete(peer) !== true || anchor.peers.size > 0) return
    this.anchors.delete(key)
    this.withdraw(key, undefined)
  }

  /** The index goes on trying by itself if this fails. */
  private withdraw(key: string, instance: string | undefined): void {
    this.cup.withdraw(key, { instance }).catch(() => {})
  }
}
