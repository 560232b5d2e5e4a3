import { cpus, loadavg } from 'node:os'

export const seconds = (ms) => `${(ms / 1000).toFixed(2)} s`

/** Prints a figure against its target. One that misses it makes the process exit with 1. */
export function judge(met, line) {
  console.log(`${met ? 'ok  ' : 'FAIL'} ${line}`)
  if (!met) process.exitCode = 1
}

export function describeMachine() {
  const [{ model }] = cpus()
  console.log(`Node ${process.versions.node}, ${cpus().length} x ${model}, load average ${loadavg()[0].toFixed(1)}`)
}
