import { setTimeout as sleep } from 'node:timers/promises'
import { link, quiet } from './link.js'

/** The value at that share of the way through, by nearest rank. */
export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1]
}

const total = (values) => values.reduce((sum, value) => sum + value, 0)

/** The ms of CPU that the nodes' thread has had. */
export function cpuTime() {
  const { user, system } = process.threadCpuUsage()
  return (user + system) / 1000
}

/** Starts counting what the whole network spends. The function that it returns gives the count so far. */
export function meter(net) {
  const read = () => ({ bytes: link.bytes, writes: link.writes, cpu: cpuTime(), elapsed: performance.now() })
  // Counting the messages takes time, which is kept outside the two readings.
  const start = { messages: net.messages(), ...read() }
  return () => {
    const end = { ...read(), messages: net.messages() }
    return Object.fromEntries(Object.entries(end).map(([name, value]) => [name, value - start[name]]))
  }
}

/**
 * Sums batches up. A batch has `samples`, each with a `time` and perhaps the `direct` time that the network would allow,
 * and may have what a meter says was `spent` on them.
 */
export function summarise(batches) {
  const samples = batches.flatMap((batch) => batch.samples)
  const times = samples.map(({ time }) => time)
  const direct = total(samples.map(({ direct = 0 }) => direct))
  const each = (name) => [name, total(batches.map(({ spent }) => spent[name])) / samples.length]
  return {
    samples: samples.length,
    mean: total(times) / samples.length,
    p50: quantile(times, 0.5),
    p95: quantile(times, 0.95),
    ...(direct > 0 ? { direct: direct / samples.length, stretch: total(times) / direct } : {}),
    ...Object.fromEntries(Object.keys(batches[0].spent ?? {}).map(each))
  }
}

/** The same for rounds that each have several batches, by name. */
export function summariseEach(rounds) {
  return Object.fromEntries(Object.keys(rounds[0]).map((name) => [name, summarise(rounds.map((round) => round[name]))]))
}

/**
 * Gives a batch of what `step()` returns: `most` samples, or fewer if the budget runs out, but never fewer than `least`.
 * One rule for all, so the slow systems do the first part of the same work.
 */
export async function sample(net, { least, most, budget, concurrency = 1 }, step) {
  const spent = meter(net)
  const deadline = performance.now() + budget
  const samples = []
  function* turns() {
    for (let begun = 0; begun < least || (begun < most && performance.now() < deadline); begun++) yield begun
  }
  await inParallel(turns(), net.heavy ? 1 : concurrency, async (index) => {
    samples.push(await step(index))
    await quiet()
  })
  return { samples, spent: spent() }
}

export async function timed(operation) {
  const start = performance.now()
  await operation()
  return performance.now() - start
}

/** Works through the items in order, `concurrency` at a time. It stops at the first failure. */
export async function inParallel(items, concurrency, work) {
  const queue = Iterator.from(items)
  let failure
  const worker = async () => {
    try {
      for (let next = queue.next(); failure === undefined && !next.done; next = queue.next()) await work(next.value)
    } catch (error) {
      failure ??= error
    }
  }
  await Promise.all(Array.from({ length: concurrency }, worker))
  if (failure !== undefined) throw failure
}

/** Bytes in use after forced collections. `heap` includes buffers, which live outside V8's own heap. */
export async function memory() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc()
    await sleep(20)
  }
  const { heapUsed, external, rss } = process.memoryUsage()
  return { heap: heapUsed + external, rss }
}
