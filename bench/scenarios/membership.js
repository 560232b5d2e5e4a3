// What it costs to become a member, and to be one.
import { setTimeout as sleep } from 'node:timers/promises'
import { quiet } from '../link.js'
import { memory, meter, summariseEach } from '../measures.js'
import { PING_INTERVAL } from '../plan.js'
import { checkedLookup, task } from '../work.js'

/**
 * Adds the last nodes of the network, one in each round. The times are from a node's creation to a complete answer:
 * for a lookup made at once, and for one of another key that is made when the node has joined.
 */
export async function join(run) {
  const { net, untimed, add } = run
  const jobs = Array.from({ length: 2 * run.plan.joins }, (_, at) =>
    task({ ...run, size: net.nodes.length }, 'join', at)
  )
  await untimed(() => Promise.all(jobs.map(({ provider, key }) => net.provide(provider, key))))

  async function round() {
    const spent = meter(net)
    const start = performance.now()
    const answer = async (job) => {
      await checkedLookup(net, net.nodes.length - 1, job, [job.provider])
      return [{ time: performance.now() - start }]
    }
    const [early, late] = jobs.splice(0, 2)
    const { joined } = await add()
    // A system that makes its lookups wait for the join has only the one time.
    const [first, member = first] = await Promise.all([answer(early), joined?.then(() => answer(late))])
    await quiet()
    return { first: { samples: first }, member: { samples: member, spent: spent() } }
  }
  return { rounds: run.plan.joins, round, sum: summariseEach }
}

async function listen({ net, size }, duration) {
  const spent = meter(net)
  await sleep(duration)
  const { messages, bytes, elapsed } = spent()
  return { messages: (1000 * messages) / elapsed / size, bytes: (1000 * bytes) / elapsed / size }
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
