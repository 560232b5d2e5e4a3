// Single operations, on an otherwise quiet network.
import { directRoundTrip } from '../link.js'
import { sample, summarise, summariseEach, timed } from '../measures.js'
import { task, verify } from '../work.js'

/** How many pairs of reader and key the warm lookups go round. */
const WARM_KEYS = 4

/** Provides fresh keys, then looks each up once from another node. Every provide is thereby checked. */
export function cold(run, label = 'cold', limits = run.plan.samples) {
  const { net } = run
  let next = 0

  async function lookUp(job) {
    if (net.cachesOf?.(job.key) > 0) throw new Error(`${job.name} is cached, so its lookup is not cold`)
    const { first, complete } = await verify(net, job)
    const authority = run.delay === 0 ? undefined : net.authorityOf?.(job.key)
    return { time: complete, first, direct: authority === undefined ? 0 : directRoundTrip(job.other, authority) }
  }

  async function round() {
    const jobs = []
    const provide = await sample(net, limits, async () => {
      const job = task(run, label, next++)
      jobs.push(job)
      return { time: await timed(() => net.provide(job.provider, job.key)) }
    })
    await run.drain()
    const complete = await sample(net, { ...limits, least: jobs.length, most: 0 }, (index) => lookUp(jobs[index]))
    return { provide, first: { samples: complete.samples.map(({ first }) => ({ time: first })) }, complete }
  }
  return { round, sum: summariseEach }
}

/** A node looks up a key that it has looked up before. */
export async function warm(run, label = 'warm', limits = run.plan.repeats) {
  const { net } = run
  const jobs = Array.from({ length: WARM_KEYS }, (_, index) => task(run, label, index))
  await run.untimed(async () => {
    await Promise.all(jobs.map(({ provider, key }) => net.provide(provider, key)))
    await run.drain()
    await Promise.all(jobs.map((job) => verify(net, job)))
  })
  let next = 0
  const step = async () => ({ time: (await verify(net, jobs[next++ % jobs.length])).complete })
  return { round: () => sample(net, limits, step), sum: summarise }
}

/** Runs the measured code on other keys first, so that it is compiled and the streams are open. */
export function warmUp(run) {
  return run.untimed(async (limits) => {
    await cold(run, 'cold warm-up', limits).round()
    await (await warm(run, 'warm warm-up', limits)).round()
  })
}

async function repeat({ net, untimed }, limits, step) {
  await untimed((warmUp) => sample(net, { ...warmUp, budget: 500, concurrency: 1 }, step))
  return { round: () => sample(net, { ...limits, concurrency: 1 }, step), sum: summarise }
}

export async function floor(run) {
  const echo = await run.net.signedEcho()
  return repeat(run, run.plan.repeats, async () => ({ time: await timed(echo) }))
}

/** Measures the delay through the system's own sockets, and fails if any round trip escapes it. */
export async function roundTrip(run) {
  const { echo, remote } = await run.net.echo()
  return repeat(run, run.plan.echoes, async () => {
    const time = await timed(echo)
    const direct = directRoundTrip(0, remote)
    if (time < direct) throw new Error(`a round trip of ${direct} ms took ${time} ms`)
    return { time, direct }
  })
}
