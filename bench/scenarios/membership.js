// What it costs to become a member, and to be one.
import { setTimeout as sleep } from 'node:timers/promises'
import { memory, meter, sample, timed } from '../measures.js'
import { PING_INTERVAL } from '../plan.js'
import { checkedLookup, task } from '../work.js'

/** Adds the last nodes of the network. The time is from a node's creation to its first complete answer. */
export async function join(run) {
  const { net, plan, size, withoutDelay } = run
  const job = task({ ...run, size: net.nodes.length }, 'join', 0)
  await withoutDelay(() => net.provide(job.provider, job.key))
  return sample(net, { least: plan.joins, most: size - net.nodes.length, budget: 0 }, () =>
    timed(async () => {
      await net.add()
      await checkedLookup(net, net.nodes.length - 1, job, [job.provider])
    })
  )
}

async function listen({ net, size }, duration) {
  const traffic = meter(net)
  const time = await timed(() => sleep(duration))
  return traffic((size * time) / 1000)
}

async function idleTraffic(run) {
  const { net } = run
  if (net.restartPings === undefined) {
    const all = await listen(run, 2 * PING_INTERVAL)
    return { ...all, ownBytes: all.bytes }
  }
  net.restartPings()
  const own = await listen(run, PING_INTERVAL)
  const all = await listen(run, PING_INTERVAL)
  if (!net.keepsPings) net.stopPings()
  return { ...all, ownBytes: own.bytes }
}

/** What a member sends in a second when nothing is asked of it, with libp2p's pings and without, and what it holds. */
export async function idle(run) {
  const { plan, size, baseline } = run
  await sleep(plan.rest)
  const traffic = await idleTraffic(run)
  const { heap, rss } = await memory()
  return { ...traffic, heap: (heap - baseline.heap) / size, rss: (rss - baseline.rss) / size }
}
