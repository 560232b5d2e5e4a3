// One node provides many keys.
import { setTimeout as sleep } from 'node:timers/promises'
import { cpuTime, inParallel, memory, quantile, sample, summarise, timed } from '../measures.js'
import { task, verify } from '../work.js'

const PROVIDER = 0
/** How many ms it takes until the connections that only the joins needed are closed. */
const SPARE_CONNECTIONS = 10_000

function jobsOf(run, scenario, length) {
  return Array.from({ length }, (_, index) => {
    const job = task(run, scenario, index)
    return { ...job, provider: PROVIDER, other: job.other === PROVIDER ? job.provider : job.other }
  })
}

function verifyAll({ net, plan }, jobs) {
  return inParallel(jobs, plan.concurrency, (job) => verify(net, job))
}

/** One by one: every key for CUP, and a sample for the others. */
export function bulk(run) {
  const { net, plan } = run
  const jobs = jobsOf(run, 'bulk', plan.bulk)
  const most = plan.bulk / plan.rounds
  const limits = { ...plan.samples, most, ...(net.cachesOf === undefined ? {} : { least: most }) }
  let next = 0
  return {
    round: () =>
      sample(net, limits, async () => ({ time: await timed(() => net.provide(PROVIDER, jobs[next++].key)) })),
    check: () => verifyAll(run, jobs.slice(0, next)),
    sum: summarise
  }
}

/** All at once, with a short lifetime. After a whole lifetime more, only refreshes can have kept the keys alive. */
export async function refresh(run) {
  const { net, plan } = run
  const { keys, ttl } = plan.refresh
  const jobs = jobsOf(run, 'refresh', keys)
  const start = cpuTime()
  await Promise.all(jobs.map(({ key }) => net.provide(PROVIDER, key, { ttl })))
  const cpu = (cpuTime() - start) / keys
  const batches = net.meterBatches(PROVIDER)
  await sleep(ttl)
  const perWrite = batches()
  await verifyAll(run, jobs)
  return { samples: keys, cpu, perWrite }
}

/** The heap that the lookups leave behind in the whole network, interest included, for each cached key that they make. */
async function weigh(run, jobs) {
  const { net } = run
  const connections = () => net.nodes.flatMap((node) => node.getConnections().map(({ id }) => id)).join()
  const before = { keys: net.cachedKeys(), connections: connections(), ...(await memory()) }
  await verifyAll(run, jobs)
  const { heap } = await memory()
  const samples = net.cachedKeys() - before.keys
  return { samples, heap: (heap - before.heap) / samples, disturbed: connections() !== before.connections }
}

/** The median of several rounds, since the heap holds much else that comes and goes. */
export async function cached(run) {
  const { net, plan } = run
  const batches = Array.from({ length: plan.cached.rounds + 1 }, (_, at) =>
    jobsOf(run, `cached ${at}`, plan.cached.keys)
  )
  await inParallel(batches.flat(), plan.concurrency, ({ key }) => net.provide(PROVIDER, key))
  // Pings in progress hold megabytes that come and go.
  net.stopPings()
  // Streams open on first use, and each weighs as much as many keys.
  await verifyAll(run, batches[0])
  await sleep(SPARE_CONNECTIONS)
  const all = []
  for (const jobs of batches.slice(1)) all.push(await weigh(run, jobs))
  // A connection that came or went weighs as much as many keys.
  const rounds = all.filter(({ disturbed, samples }) => !disturbed && samples > 0)
  if (rounds.length < all.length / 2) throw new Error('the network changed in most rounds, so they say nothing of keys')
  const heaps = rounds.map(({ heap }) => heap)
  const heap = quantile(heaps, 0.5)
  if (heap <= 0) throw new Error('the heap shrank while keys were cached, so its change is not theirs')
  const samples = rounds.reduce((sum, round) => sum + round.samples, 0)
  return { samples, heap, least: Math.min(...heaps), most: Math.max(...heaps) }
}
