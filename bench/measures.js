import { setTimeout as sleep } from 'node:timers/promises'
import { link, quiet } from './link.js'

/** The median and the 95th percentile, by nearest rank. */
export function summarise(times) {
  const sorted = times.toSorted((a, b) => a - b)
  const rank = (share) => sorted[Math.ceil(share * sorted.length) - 1]
  return { samples: sorted.length, p50: rank(0.5), p95: rank(0.95) }
}

/** Starts counting the whole network's traffic. The function that it returns divides the count by `units`. */
export function meter(net) {
  const start = { messages: net.messages(), bytes: link.bytes, writes: link.writes }
  return (units) => ({
    messages: (net.messages() - start.messages) / units,
    bytes: (link.bytes - start.bytes) / units,
    writes: (link.writes - start.writes) / units
  })
}

/**
 * Runs `step(index)`, which gives its own time, one at a time: `most` times, or fewer if the budget runs out, but
 * never fewer than `least`. One rule for all, so the slow systems do the first part of the same work.
 */
export async function sample(net, { least, most, budget }, step) {
  const traffic = meter(net)
  const deadline = performance.now() + budget
  const times = []
  while (times.length < least || (times.length < most && performance.now() < deadline)) {
    times.push(await step(times.length))
    await quiet()
  }
  await sleep(4 * link.delay)
  return { ...summarise(times), ...traffic(times.length) }
}

export async function timed(operation) {
  const start = performance.now()
  await operation()
  return performance.now() - start
}

/** Works through the items in order, `concurrency` at a time. It stops at the first failure. */
export async function inParallel(items, concurrency, work) {
  let next = 0
  let failure
  const worker = async () => {
    try {
      while (failure === undefined && next < items.length) await work(items[next++])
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
