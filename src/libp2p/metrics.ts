import type { Metrics } from '@libp2p/interface'
import type { Traffic } from './api.ts'

/** The numbers in a `stats()` object under flat snake_case names, such as `updates_sent_first_time`. */
function flatten(stats: object, prefix = ''): Array<[string, number]> {
  return Object.entries(stats).flatMap(([key, value]: [string, unknown]): Array<[string, number]> => {
    const name = prefix + key.replace(/[A-Z]/g, '_$&').replaceAll('-', '_').toLowerCase()
    return typeof value === 'object' && value !== null ? flatten(value, `${name}_`) : [[name, Number(value)]]
  })
}

/** Counters are incremented by what `calculate` returns. A count that has fallen has started again from zero. */
function increments(read: () => Record<string, number>): () => Record<string, number> {
  let reported: Record<string, number> = {}
  return () => {
    const before = reported
    reported = read()
    return Object.fromEntries(
      Object.entries(reported).map(([label, count]) => {
        const last = before[label] ?? 0
        return [label, count >= last ? count - last : count]
      })
    )
  }
}

/** A scrape calculates all groups in one turn, and `stats()` walks the whole directory. */
function oncePerTurn<T extends object>(read: () => T): () => T {
  let value: T | undefined
  return () => {
    if (value === undefined) queueMicrotask(() => (value = undefined))
    value ??= read()
    return value
  }
}

/** Publishes a service's `stats()`: the `gauges` as `<name>_state`, bytes as `<name>_bytes_total`, the rest as events. */
export function registerStats<Stats extends Traffic>(
  metrics: Metrics | undefined,
  name: string,
  readStats: () => Stats,
  gauges: ReadonlyArray<keyof Stats>
): void {
  const stats = oncePerTurn(readStats)
  const pick = (wanted: (key: keyof Stats) => boolean): Record<string, number> => {
    const chosen = Object.entries(stats()).filter(([key]) => wanted(key as keyof Stats))
    return Object.fromEntries(flatten(Object.fromEntries(chosen)))
  }
  metrics?.registerMetricGroup(`${name}_state`, {
    label: 'state',
    help: 'What the service holds now',
    calculate: () => pick((key) => gauges.includes(key))
  })
  metrics?.registerCounterGroup(`${name}_events_total`, {
    label: 'event',
    help: 'What the service has done',
    calculate: increments(() => pick((key) => !gauges.includes(key) && key !== 'bytesSent' && key !== 'bytesReceived'))
  })
  metrics?.registerCounterGroup(`${name}_bytes_total`, {
    label: 'direction',
    help: "The bytes of the service's frames",
    calculate: increments(() => {
      const { bytesSent, bytesReceived } = stats()
      return { sent: bytesSent, received: bytesReceived }
    })
  })
}
