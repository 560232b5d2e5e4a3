// One operation at a time, on an otherwise quiet network.
import { link } from '../link.js'
import { sample, summarise, timed } from '../measures.js'
import { task, verify } from '../work.js'

/** How many pairs of reader and key the warm lookups go round. */
const WARM_KEYS = 4

/** Provides fresh keys, then looks each up once from another node. Every provide is thereby checked. */
export async function cold(run, label = 'cold', limits = run.plan.samples) {
  const { net } = run
  const jobs = []
  const provide = await sample(net, limits, (index) => {
    const job = task(run, label, index)
    jobs.push(job)
    return timed(() => net.provide(job.provider, job.key))
  })
  const firsts = []
  const complete = await sample(net, { least: jobs.length, most: jobs.length, budget: 0 }, async (index) => {
    if (net.cachesOf?.(jobs[index].key) > 0) throw new Error(`${jobs[index].name} is cached, so its lookup is not cold`)
    const { first, complete } = await verify(net, jobs[index])
    firsts.push(first)
    return complete
  })
  return { provide, first: summarise(firsts), complete }
}

/** A node looks up a key that it has looked up before. */
export async function warm(run, label = 'warm', limits = run.plan.samples) {
  const { net } = run
  const jobs = Array.from({ length: Math.min(WARM_KEYS, limits.least) }, (_, index) => task(run, label, index))
  for (const job of jobs) {
    await net.provide(job.provider, job.key)
    await verify(net, job)
  }
  return sample(net, limits, async (index) => (await verify(net, jobs[index % jobs.length])).complete)
}

/** Runs the measured code on other keys first, so that it is compiled and the streams are open. */
export function warmUp(run) {
  return run.withoutDelay(async () => {
    await cold(run, 'cold warm-up', run.plan.warmUp)
    await warm(run, 'warm warm-up', run.plan.warmUp)
  })
}

async function repeat({ net, plan, withoutDelay }, operation) {
  await withoutDelay(() => sample(net, plan.warmUp, () => timed(operation)))
  return sample(net, plan.samples, () => timed(operation))
}

export async function floor(run) {
  return repeat(run, await run.net.signedEcho())
}

/** Measures the delay through the system's own sockets, and fails if any round trip escapes it. */
export async function roundTrip(run) {
  const echo = await run.net.echo()
  const { samples, p50, p95 } = await repeat({ ...run, plan: { ...run.plan, samples: run.plan.echoes } }, async () => {
    const time = await timed(echo)
    if (time < 2 * link.delay) throw new Error(`a round trip took ${time} ms over links of ${link.delay} ms`)
  })
  return { samples, p50, p95 }
}
