import type { Counters } from '../cup/terms/counters.ts'
import type { SimOptions, SimResult } from './api.ts'
import { Chance } from './chance.ts'
import { startChurn, startSlowdown } from './load/disturbances.ts'
import { Lookups } from './load/lookups.ts'
import { type Item, Replicas } from './load/replicas.ts'
import { Traffic } from './load/traffic.ts'
import { burstArrivals, steadyArrivals } from './load/workload.ts'
import { layoutFor } from './overlay/layout.ts'
import { Population } from './overlay/population.ts'
import { HOP, isFree, nodeOptions } from './overlay/presets.ts'
import { hasKeepAlives, type Settings, settingsOf } from './settings.ts'
import { settleOverRegions } from './wide-area.ts'

const PROGRESS_STEPS = 200
/** Longer than any preset's timeout for a lookup. */
const LAST_ANSWERS = 300_000

const ratio = (part: number, whole: number): number => (whole === 0 ? 0 : Math.round((1000 * part) / whole) / 1000)

/** The overlay of a run, at rest. */
export function populationFor(settings: Settings): Population {
  const [layout, options, seed] = [layoutFor(settings), nodeOptions(settings), settings.seed]
  if (settings.regions === true) return settleOverRegions(layout, options, seed)
  // Keep-alives time the links, so they must see the run's own delay from the start.
  return new Population(layout, options, seed, hasKeepAlives(settings) ? () => HOP : undefined)
}

function makeLookups(
  { clock, members }: Population,
  items: readonly Item[],
  lookups: Lookups,
  settings: Settings,
  onProgress: SimOptions['onProgress']
): void {
  const start = clock.now()
  const steady = steadyArrivals(settings)
  const bursts = burstArrivals(settings)
  const runTo = (time: number): void => clock.advance(Math.max(start + time - clock.now(), 0))
  for (let step = 1; step <= PROGRESS_STEPS; step++) {
    const end = (settings.duration * step) / PROGRESS_STEPS
    // Lookups don't pass through the clock's agenda: there can be millions, and most cause no event.
    while (Math.min(steady.at, bursts.at) < end) {
      const arrivals = steady.at <= bursts.at ? steady : bursts
      runTo(arrivals.at)
      lookups.make(arrivals.chance.pick(members), items[arrivals.take()] as Item)
    }
    runTo(end)
    onProgress?.(step / PROGRESS_STEPS)
  }
  if (!clock.runUntil(() => lookups.open.size === 0, LAST_ANSWERS)) {
    throw new Error(`${lookups.open.size} lookups never ended`)
  }
}

type Costs = Pick<SimResult, 'missCost' | 'overhead' | 'totalCost' | 'misses' | 'missLatency' | 'justifiedShare'>

function costs({ everyone }: Population, { sent }: Traffic): Costs {
  const sum = (count: (counters: Counters) => number): number =>
    everyone.reduce((total, { cup }) => total + count(cup.counters), 0)
  const missCost = Math.round(sum(({ missWait }) => missWait) / HOP)
  const overhead = sent.updates + sent.clearBits + sent.refusals
  const misses = sum((counters) => counters.misses)
  const received = sum(({ updatesReceived: got }) => got.append + got.refresh + got.delete)
  const justified = sum(({ justifiedUpdates }) => justifiedUpdates)
  return {
    missCost,
    overhead,
    totalCost: missCost + overhead,
    misses,
    missLatency: ratio(missCost, misses),
    justifiedShare: ratio(justified, received)
  }
}

/**
 * Runs the product's own overlay and protocol in virtual time, and reports what a workload cost. It blocks until the
 * run is over, and throws an `InvalidParametersError` for an option that is out of range or unknown.
 *
 * @example
 * const { totalCost, messages } = simulate({ nodes: 256, rate: 10, keys: 100 })
 */
export function simulate(options: SimOptions = {}): SimResult {
  const settings = settingsOf(options)
  const population = populationFor(settings)
  const { clock, network } = population
  const meanPathHops = population.meanPathHops(new Chance(settings.seed, 'paths'))
  const delay = settings.regions === true ? network.latency : () => HOP
  network.latency = (from, to, message) => (isFree(settings, message) ? 0 : delay(from, to))
  const replicas = new Replicas(population, settings)
  replicas.populate()

  const traffic = new Traffic()
  const lookups = new Lookups(clock, replicas.departed)
  network.onSend = (_from, _to, protocol, message) => {
    if (!isFree(settings, message)) traffic.count(protocol, message, clock.now())
  }
  startChurn(population, replicas, lookups, settings)
  startSlowdown(population, settings)
  makeLookups(population, replicas.items, lookups, settings, options.onProgress)

  const { sent, bytes, overlayMessages, overlayBytes } = traffic
  const { made, hits, waited, answered, failed, incomplete, stale } = lookups
  return {
    ...costs(population, traffic),
    messages: Object.values(sent).reduce((total, count) => total + count),
    bytes,
    sent,
    overlayMessages,
    overlayBytes,
    meanPathHops: ratio(meanPathHops, 1),
    lookups: made,
    hits,
    lookupLatency: ratio(waited / HOP, answered),
    failed,
    incomplete,
    stale
  }
}
