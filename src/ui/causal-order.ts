import type { Hop } from './page/contract.ts'

export type Sent = Omit<Hop, 'step'>

/** Whether `hop` may have had to wait for a message that was sent before it. */
function follows(hop: Sent, earlier: Sent, askers: ReadonlySet<number>): boolean {
  if (earlier.from === hop.from && earlier.to === hop.to) return true
  if (earlier.to !== hop.from) return false
  // A node whose own caller asks doesn't wait for a neighbour's query, and an answer waits only for its own.
  if (earlier.kind === 'query' && hop.kind === 'query') return !askers.has(hop.from)
  if (earlier.kind === 'query' && hop.kind === 'first-time') return earlier.from === hop.to
  return true
}

/**
 * Gives each message, in the order of sending, the first step after all its possible causes. Real hops take about a
 * millisecond and are scheduled by chance; in steps, those that are independent can be shown side by side.
 */
export function inCausalOrder(sent: readonly Sent[], askers: ReadonlySet<number>): Hop[] {
  const hops: Hop[] = []
  for (const message of sent) {
    let step = 0
    for (const earlier of hops) if (earlier.step >= step && follows(message, earlier, askers)) step = earlier.step + 1
    hops.push({ kind: message.kind, from: message.from, to: message.to, step })
  }
  return hops
}
