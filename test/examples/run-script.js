import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Runs Node in the project's root and gives its output. Rejects unless it ends by itself, with success. */
export function runNode(args, env = {}) {
  return promisify(execFile)(process.execPath, args, { cwd: ROOT, env: { ...process.env, ...env }, timeout: 110_000 })
}

export async function linesOf(script) {
  return (await runNode([script])).stdout.trimEnd().split('\n')
}
