import type { Metrics } from '@libp2p/interface'

/** The numbers in a `stats()` object under flat snake_case names, such as `updates_sent_first_time`. */
function flatten(stats: object, prefix = ''): Array<[string, number]> {
  return Object.entries(stats).flatMap(([key, value]: [string, unknown]): Array<[string, number]> => {
    const name = prefix + key.replace(/[A-Z]/g, '_$&').replaceAll('-', '_').toLowerCase()
    return typeof value === 'object' && value !== null ? flatten(value, `${name}_`) : [[name, Number(value)]]
  })
}

/** Publishes a service's `stats()`: the `gauges` as `<name>_state{state}`, and the rest as `<name>_events_total{event}`. */
export function registerStats<Stats extends object>(
  metrics: Metrics | undefined,
  name: string,
  stats: () => Stats,
  gauges: ReadonlyArray<keyof Stats>
): void {
  const pick = (wanted: boolean): Record<string, number> => {
    const chosen = Object.entries(stats()).filter(([key]) => gauges.includes(key as keyof Stats) === wanted)
    return Object.fromEntries(flatten(Object.fromEntries(chosen)))
  }
  metrics?.registerMetricGroup(`${name}_state`, {
    label: 'state',
    help: 'What the service holds now',
    calculate: () => pick(true)
  })
  // Counters are incremented by what `calculate` returns.
  let reported: Record<string, number> = {}
  metrics?.registerCounterGroup(`${name}_events_total`, {
    label: 'event',
    help: 'What the service has done',
    calculate: () => {
      const before = reported
      reported = pick(false)
      return Object.fromEntries(
        Object.entries(reported).map(([event, count]) => [
          event,
          count >= (before[event] ?? 0) ? count - (before[event] ?? 0) : count
        ])
      )
    }
  })
}
