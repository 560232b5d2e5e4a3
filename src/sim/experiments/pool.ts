import { once } from 'node:events'
import { extname } from 'node:path'
import { Worker } from 'node:worker_threads'
import type { SimResult } from '../api.ts'
import type { Settings } from '../settings.ts'

/** Sources run as they are, and compiled. */
const WORKER = new URL(`./worker${extname(new URL(import.meta.url).pathname)}`, import.meta.url)

/** Roughly how long a run takes, to make the progress bar move evenly. */
function effort({ nodes, rate, duration, replicas }: Settings): number {
  return nodes * (1 + replicas / 12) + (rate * duration) / 500_000
}

/** The results, in the order of the runs. They don't depend on the number of threads. */
export async function runAll(
  runs: readonly Settings[],
  jobs: number,
  onProgress: (share: number) => void
): Promise<SimResult[]> {
  const results = new Array<SimResult>(runs.length)
  const total = runs.reduce((sum, run) => sum + effort(run), 0)
  // Runs on one layout follow each other, so that a thread builds it once.
  const queue = [...runs.entries()]
    .sort(([, a], [, b]) => b.nodes - a.nodes || a.seed - b.seed || a.preset.localeCompare(b.preset))
    .values()
  const workers = Array.from({ length: Math.min(jobs, runs.length) }, () => new Worker(WORKER))
  let done = 0
  const serve = async (worker: Worker): Promise<void> => {
    for (const [index, run] of queue) {
      worker.postMessage(run)
      const [result] = await once(worker, 'message')
      results[index] = result
      done += effort(run)
      onProgress(done / total)
    }
  }
  try {
    await Promise.all(workers.map(serve))
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()))
  }
  return results
}
