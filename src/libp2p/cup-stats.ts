import { isDerived } from '../core/slots.ts'
import { subtract } from '../core/zone.ts'
import { newCounters } from '../cup/terms/counters.ts'
import type { CupStats, Traffic } from './api/types.ts'
import type { CupRuntime } from './cup-runtime.ts'

export const GAUGES: ReadonlyArray<keyof CupStats> = [
  'justifiedShare',
  'provided',
  'watched',
  'directory',
  'copies',
  'cached',
  'interest',
  'pending',
  'pendingRequests',
  'queuedUpdates'
]

/** All zero for a node that is not running. */
export function statsOf(runtime: CupRuntime | undefined): CupStats {
  const node = runtime?.node
  const { missWait: _, ...counters } = structuredClone(node?.counters ?? newCounters())
  const maintenance =
    counters.updatesReceived.append + counters.updatesReceived.refresh + counters.updatesReceived.delete
  const traffic = (name: keyof Traffic): number =>
    runtime ? runtime.queries.traffic[name] + runtime.updates.traffic[name] : 0
  const held = { directory: 0, copies: 0, cached: 0 }
  if (runtime !== undefined && node !== undefined) {
    const now = runtime.can.clock.now()
    const { zones } = runtime.can.node
    held.directory = node.directory.count(zones, now)
    held.copies = node.directory.count(subtract([''], zones), now)
    for (const { phase } of node.cache.states.values()) if (phase.answer !== undefined) held.cached++
  }
  return {
    ...counters,
    ...held,
    justifiedShare: maintenance === 0 ? 0 : counters.justifiedUpdates / maintenance,
    recalls: node?.repair.recallCount ?? 0,
    provided: node?.provider.keys().filter((id) => !isDerived(id)).length ?? 0,
    watched: node?.watches.count ?? 0,
    interest: node?.interest.bits.total ?? 0,
    pending: node?.keys.pending.size ?? 0,
    pendingRequests: node?.requests.owedTotal ?? 0,
    queuedUpdates: node?.outbox.size() ?? 0,
    malformed: runtime ? runtime.queries.malformed + runtime.updates.malformed : 0,
    messagesSent: traffic('messagesSent'),
    messagesReceived: traffic('messagesReceived'),
    bytesSent: traffic('bytesSent'),
    bytesReceived: traffic('bytesReceived')
  }
}
