import type { CounterGroup, Metrics } from '@libp2p/interface'
import type { Traffic } from './types.ts'

/** The numbers in a `stats()` object under flat snake_case names, such as `updates_sent_first_time`. */
function flatten(stats: object, prefix = ''): Array<[string, number]> {
  return Object.entries(stats).flatMap(([key, value]: [string, unknown]): Array<[string, number]> => {
    const name = prefix + key.replace(/[A-Z]/g, '_$&').replaceAll('-', '_').toLowerCase()
    return typeof value === 'object' && value !== null ? flatten(value, `${name}_`) : [[name, Number(value)]]
  })
}

/** Gives a function that raises the counters to the counts. A count that has fallen has started again from zero. */
function follower(counters: CounterGroup): (counts: Record<string, number>) => void {
  let reported: Record<string, number> = {}
  return (counts) => {
    for (const [label, count] of Object.entries(counts)) {
      const last = reported[label] ?? 0
      counters.increment({ [label]: count >= last ? count - last : count })
    }
    reported = counts
  }
}

/**
 * Publishes a service's `stats()`: the `gauges` as `<name>_state`, bytes as `<name>_bytes_total`, the rest as events.
 *
 * The counters have no `calculate`, since prometheus-metrics adds its result to a counter and simple-metrics takes it
 * for the total. They are raised whenever the gauges are read, which come first in a scrape as they are registered first.
 */
export function registerStats<Stats extends Traffic>(
  metrics: Metrics | undefined,
  name: string,
  readStats: () => Stats,
  gauges: ReadonlyArray<keyof Stats>
): void {
  if (metrics === undefined) return
  metrics.registerMetricGroup(`${name}_state`, {
    label: 'state',
    help: 'What the service holds now',
    calculate() {
      const { bytesSent, bytesReceived, ...rest } = readStats()
      const pick = (gauge: boolean): Record<string, number> => {
        const chosen = Object.entries(rest).filter(([key]) => gauges.includes(key as keyof Stats) === gauge)
        return Object.fromEntries(flatten(Object.fromEntries(chosen)))
      }
      countEvents(pick(false))
      countBytes({ sent: bytesSent, received: bytesReceived })
      return pick(true)
    }
  })
  const countEvents = follower(
    metrics.registerCounterGroup(`${name}_events_total`, { label: 'event', help: 'What the service has done' })
  )
  const countBytes = follower(
    metrics.registerCounterGroup(`${name}_bytes_total`, {
      label: 'direction',
      help: "The bytes of the service's frames"
    })
  )
}
