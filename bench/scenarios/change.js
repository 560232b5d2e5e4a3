import { directDelay } from '../link.js'
import { inParallel, sample, summarise } from '../measures.js'
import { seeded, task, WrongAnswerError } from '../work.js'

const PATIENCE = 30_000

/** Has all but the publisher watch a key. Gives a function that changes its value, and times that. */
async function watched(run, index) {
  const { net, size, seed, plan } = run
  const { key } = task(run, 'change', index)
  const publisher = index % Math.min(plan.change.publishers, size)
  const watchers = Array.from({ length: size }, (_, node) => node).filter((node) => node !== publisher)
  let onValue
  await Promise.all(watchers.map((node) => net.watch(node, key, (from, value) => onValue?.(node, from, value))))

  let version = 0
  return async () => {
    const value = seeded(seed, 'value', index, version++)
    const seen = new Map()
    const everyone = Promise.withResolvers()
    const timer = setTimeout(() => {
      everyone.reject(new WrongAnswerError(`a change reached ${seen.size} of ${size - 1} watchers in ${PATIENCE} ms`))
    }, PATIENCE)
    onValue = (node, from, received) => {
      if (seen.set(node, { from, received }).size === size - 1) everyone.resolve(performance.now())
    }
    const start = performance.now()
    const [end] = await Promise.all([everyone.promise, net.publish(publisher, key, value)])
    clearTimeout(timer)
    for (const [node, { from, received = new Uint8Array() }] of seen) {
      if (value.equals(received) && net.providersIn(from).join() === `${publisher}`) continue
      throw new WrongAnswerError(`node ${node} was shown something other than change ${version}`)
    }
    await run.drain()
    return { time: end - start, direct: Math.max(...watchers.map((node) => directDelay(publisher, node))) }
  }
}

/** One node changes a value. The time is until the last of all the others has it. */
export async function change(run) {
  const { net, plan, untimed } = run
  const changes = []
  let next = 0
  const step = () => changes[next++ % changes.length]()
  await untimed(async (limits) => {
    const keys = Array.from({ length: plan.change.keys }, (_, index) => index)
    await inParallel(keys, plan.concurrency, async (index) => {
      changes[index] = await watched(run, index)
    })
    await net.settle()
    await inParallel(changes, plan.concurrency, (first) => first())
    await sample(net, { ...limits, budget: plan.warmUp.budget, concurrency: 1 }, step)
  })
  next = 0
  return { round: () => sample(net, plan.change.samples, step), sum: summarise }
}
