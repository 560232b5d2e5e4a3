import { quiet } from '../link.js'
import { inParallel, memory, meter, summarise } from '../measures.js'
import { chance, checkedLookup, task, zipf as zipfRanks } from '../work.js'

const EXPONENT = 0.9
/** An answer may lack a provider for so many ms after the acknowledgement. It is counted as stale; later, as wrong. */
const GRACE = 2000

/** Lookups from random nodes, evenly mixed with changes: each key gains a second provider once, in a random order. */
function script(run) {
  const { seed, size, plan } = run
  const jobs = Array.from({ length: plan.zipf.keys }, (_, index) => ({
    ...task(run, 'zipf', index),
    turn: chance(seed, 'turn', index)
  }))
  const changing = jobs.toSorted((a, b) => a.turn - b.turn)
  const rankOf = zipfRanks(jobs.length, EXPONENT)
  const every = plan.zipf.lookups / jobs.length
  const steps = []
  for (let index = 1; index <= (plan.zipf.sampled[run.system] ?? plan.zipf.lookups); index++) {
    const reader = Math.floor(chance(seed, 'reader', index) * size)
    steps.push({ job: jobs[rankOf(chance(seed, 'rank', index))], reader })
    if (index % every === 0) steps.push({ job: changing[index / every - 1] })
  }
  return steps
}

/** Many lookups of popular keys, with caches starting empty. All traffic counts, that of changes and upkeep too. */
export async function zipf(run) {
  const { net, size, plan } = run
  const steps = script(run)
  const jobs = [...new Set(steps.map(({ job }) => job))]
  await inParallel(jobs, plan.concurrency, (job) => net.provide(job.provider, job.key))
  await quiet()
  if (jobs.some(({ key }) => net.cachesOf?.(key) > 0)) throw new Error('the caches do not start empty')

  async function perform({ job, reader }, samples) {
    if (reader === undefined) {
      job.changing = true
      await net.provide(job.other, job.key)
      job.changedAt = performance.now()
      return
    }
    const age = performance.now() - (job.changedAt ?? Infinity)
    const both = [job.provider, job.other]
    const required = age > GRACE ? both : [job.provider]
    const { complete, found } = await checkedLookup(net, reader, job, required, () => (job.changing ? both : required))
    samples.push({ time: complete, stale: age >= 0 && !found.includes(job.other) })
  }

  async function round(index) {
    const [from, to] = [index, index + 1].map((at) => Math.floor((at * steps.length) / plan.rounds))
    const samples = []
    const spent = meter(net)
    await inParallel(steps.slice(from, to), plan.concurrency, (step) => perform(step, samples))
    await quiet()
    return { samples, spent: spent() }
  }

  function sum(batches) {
    const result = summarise(batches)
    const stale = batches.flatMap(({ samples }) => samples).filter(({ stale }) => stale).length
    return { ...result, perSecond: 1000 / result.elapsed, stale }
  }

  const before = await memory()
  // A sample's growth would be lost in the noise.
  const check = async () =>
    run.system in plan.zipf.sampled ? {} : { heapGrowth: ((await memory()).heap - before.heap) / size }
  return { round, sum, check }
}
