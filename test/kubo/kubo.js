/** A real Kubo, which listens on loopback and knows no one. */
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { scratch, start } from '../cli/command.js'

/** Makes a repository with these settings. `ipfs` runs a command in it, and gives what that prints. */
export async function kubo(t, settings = {}) {
  const path = scratch()
  const options = { command: [process.env.KUBO || 'ipfs'], env: { IPFS_PATH: path, IPFS_TELEMETRY: 'off' } }
  const attempt = (args, input) => start(args, { ...options, input }).ended
  const ipfs = async (args, input) => {
    const { code, stdout, stderr } = await attempt(args, input)
    assert.equal(code, 0, stderr)
    return stdout.trim()
  }
  // This profile has no bootstrap peers, no mDNS and no AutoConf, and only loopback addresses.
  await ipfs(['init', '--profile', 'test'])
  for (const [name, value] of Object.entries(settings)) await ipfs(['config', '--json', name, JSON.stringify(value)])
  return {
    path,
    config: join(path, 'config'),
    attempt,
    ipfs,
    async daemon() {
      const run = start(['daemon'], options)
      t.after(() => run.stop('SIGKILL'))
      return await run.wrote('stdout', /Daemon is ready/)
    }
  }
}
