import type { Logger } from '@libp2p/interface'
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js'
import type { Peer } from '../core/overlay.ts'
import { Tally } from '../core/tally.ts'
import type { Store } from '../libp2p/storage/store.ts'
import { RENDEZVOUS_PREFIX } from '../offer/keys.ts'
import { decodeReport, encodeReport, keyOf, overflowOf, type Report } from './report.ts'

const FOLDER = '/rendezvous/'

/** One of this point's own reports, and the key that it is under. */
export interface Holding {
  readonly key: string
  readonly report: Report
}

/** A namespace's key and a peer. A point has at most one report for each. */
export type Subject = string

export const subjectOf = (key: string, peer: Peer): Subject => `${key}/${peer}`

const nameOf = (subject: Subject): string => FOLDER + subject.slice(RENDEZVOUS_PREFIX.length)

/** This point's own reports, in memory and in the datastore. */
export class Holdings {
  readonly all = new Map<Subject, Holding>()
  private readonly counts = new Tally()
  private readonly store: Store
  private readonly log: Logger

  constructor(store: Store, log: Logger) {
    this.store = store
    this.log = log
  }

  countOf(peer: Peer): number {
    return this.counts.of(peer)
  }

  async load(): Promise<void> {
    await this.store.readFolder(FOLDER, async (name, content) => {
      const stored = content as { report: string; overflow?: true }
      const report = await decodeReport(hexToBytes(stored.report))
      const key = keyOf(report.namespace)
      const subject = subjectOf(key, report.peer)
      if (name !== nameOf(subject)) throw new Error('it holds another registration')
      this.remember(subject, { key: stored.overflow ? overflowOf(key) : key, report })
    })
  }

  /** A write that fails is logged, and the store tries it again. The index has the report meanwhile. */
  async set(subject: Subject, holding: Holding | undefined): Promise<void> {
    const content = holding && {
      report: bytesToHex(encodeReport(holding.report)),
      overflow: holding.key !== keyOf(holding.report.namespace) || undefined
    }
    this.remember(subject, holding)
    await this.store.save(nameOf(subject), content).catch((error: unknown) => this.log.error('%e', error))
  }

  private remember(subject: Subject, holding: Holding | undefined): void {
    const before = this.all.get(subject)
    if (before !== undefined) this.counts.add(before.report.peer, -1)
    if (holding === undefined) return void this.all.delete(subject)
    this.counts.add(holding.report.peer, 1)
    this.all.set(subject, holding)
  }
}
