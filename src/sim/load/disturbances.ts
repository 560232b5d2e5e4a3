import { Chance } from '../chance.ts'
import { drawPeer } from '../overlay/identities.ts'
import type { Population } from '../overlay/population.ts'
import type { Settings } from '../settings.ts'
import type { SimNode } from '../sim-node.ts'
import type { Lookups } from './lookups.ts'
import type { Replicas } from './replicas.ts'

/** A joiner knows of several members, since one may depart before it is in. */
const ENTRANCES = 3
const SLOW_NODES = 0.2
/** When nodes are slow, as shares of the run. At the paper's 3,000 s: five minutes up, then ten down. */
const SLOW_SPELLS = {
  'up-and-down': [
    [0.1, 0.3],
    [0.4, 0.6],
    [0.7, 0.9]
  ],
  'once-down-always-down': [[0.1, Infinity]]
} as const

/**
 * For the duration, members depart as a Poisson process, and a new node joins for each, through some of `entrances`.
 * It is for `onDeparture` to make one that has not crashed leave.
 */
export function replaceMembers(
  population: Population,
  settings: Pick<Settings, 'seed' | 'duration' | 'churn' | 'crashes'>,
  entrances: readonly SimNode[],
  onDeparture: (node: SimNode, crashed: boolean) => void
): void {
  const { clock, members } = population
  const chance = new Chance(settings.seed, 'churn')
  const end = clock.now() + settings.duration
  const replaceOne = (): void => {
    // The last member stays, or there would be no overlay to join.
    const [node] = members.length < 2 ? [] : members.splice(chance.below(members.length), 1)
    if (node === undefined) return
    const crashed = chance.next() < settings.crashes
    if (crashed) node.crash('vanished')
    onDeparture(node, crashed)
    population.join(drawPeer(chance), chance.sample(entrances, ENTRANCES))
  }
  const scheduleNext = (): void => {
    const at = clock.now() + chance.gap(settings.churn / 60)
    if (at >= end) return
    clock.at(at, () => {
      replaceOne()
      scheduleNext()
    })
  }
  scheduleNext()
}

/** Other members provide the keys of each that departs. */
export function startChurn(population: Population, replicas: Replicas, lookups: Lookups, settings: Settings): void {
  replaceMembers(population, settings, population.members, (node, crashed) => {
    lookups.abandon(node)
    replicas.replace(node, crashed ? undefined : () => node.leave())
  })
}

export function startSlowdown({ clock, members }: Population, { slowdown, seed, duration }: Settings): void {
  if (slowdown === undefined) return
  const chance = new Chance(seed, 'slowdown')
  for (const [from, to] of SLOW_SPELLS[slowdown.pattern]) {
    clock.after(from * duration, () => {
      for (const node of chance.sample(members, Math.round(members.length * SLOW_NODES))) {
        const { outbox, config } = node.cup
        outbox.setCapacity({ share: slowdown.share })
        if (to < Infinity)
          clock.after((to - from) * duration, () => node.run(() => outbox.setCapacity(config.capacity)))
      }
    })
  }
}
