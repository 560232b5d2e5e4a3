import type { Member } from './network.ts'
import { HISTORY_SECONDS, type HopKind, noMessages, type Sample } from './page/contract.ts'

/** The last samples of the whole network. */
export class History {
  readonly samples: Sample[] = []
  /** How many there have been. */
  taken = 0
  private readonly counted = new WeakMap<Member, { lookups: number; hits: number }>()
  private sent = noMessages()

  count(kind: HopKind): void {
    this.sent[kind]++
  }

  /** Closes the current sample. */
  sample(members: Iterable<Member>): void {
    const sample: Sample = { lookups: 0, hits: 0, sent: this.sent }
    this.sent = noMessages()
    for (const member of members) {
      const { lookups, hits } = member.node.services.cup.stats()
      sample.lookups += lookups - (this.counted.get(member)?.lookups ?? 0)
      sample.hits += hits - (this.counted.get(member)?.hits ?? 0)
      this.counted.set(member, { lookups, hits })
    }
    if (this.samples.push(sample) > HISTORY_SECONDS) this.samples.shift()
    this.taken++
  }

  /** Those that followed the first `count`, as far as they are kept. */
  after(count: number): Sample[] {
    return this.samples.slice(Math.max(this.samples.length - (this.taken - count), 0))
  }
}
