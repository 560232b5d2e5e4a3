import { setTimeout as sleep } from 'node:timers/promises'

/** Polls until the condition gives something truthy, and returns that. `what` names the wait if it times out. */
export async function until(what, condition, timeout = 30_000) {
  const deadline = performance.now() + timeout
  for (;;) {
    const result = await condition()
    if (result) return result
    if (performance.now() > deadline) throw new Error(`Timed out after ${timeout} ms waiting until ${what}`)
    await sleep(10)
  }
}
