import { setImmediate as turn } from 'node:timers/promises'

export const mebibytes = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MiB`

/** The bytes in use, buffers included, after a full collection. */
export async function liveBytes() {
  // Buffers are given back only after the collection that finds them unused.
  globalThis.gc()
  await turn()
  globalThis.gc()
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}
