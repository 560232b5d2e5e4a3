import { sample } from '../measures.js'
import { seeded, task, WrongAnswerError } from '../work.js'

const PUBLISHER = 0
const PATIENCE = 30_000

/** One node changes a value. The time is until the last of all the others has it. */
export async function change(run) {
  const { net, size, seed, plan, withoutDelay } = run
  const { key } = task(run, 'change', 0)
  let onValue
  for (let node = 1; node < size; node++) await net.watch(node, key, (from, value) => onValue?.(node, from, value))
  await net.settle()

  let version = 0
  async function step() {
    const value = seeded(seed, 'value', version++)
    const seen = new Map()
    const everyone = Promise.withResolvers()
    const timer = setTimeout(() => {
      everyone.reject(new WrongAnswerError(`a change reached ${seen.size} of ${size - 1} watchers in ${PATIENCE} ms`))
    }, PATIENCE)
    onValue = (node, from, received) => {
      if (seen.set(node, { from, received }).size === size - 1) everyone.resolve(performance.now())
    }
    const start = performance.now()
    const [end] = await Promise.all([everyone.promise, net.publish(PUBLISHER, key, value)])
    clearTimeout(timer)
    for (const [node, { from, received = new Uint8Array() }] of seen) {
      if (value.equals(received) && net.providersIn(from).join() === `${PUBLISHER}`) continue
      throw new WrongAnswerError(`node ${node} was shown something other than change ${version}`)
    }
    return end - start
  }

  await withoutDelay(() => sample(net, plan.warmUp, step))
  return sample(net, plan.samples, step)
}
