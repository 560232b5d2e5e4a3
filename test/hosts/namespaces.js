/** The tests here mount disks and make networks, so they refuse to run among the machine's own. */
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { networkInterfaces } from 'node:os'

export const sh = (command) => execFileSync('sh', ['-ec', command], { stdio: ['ignore', 'ignore', 'inherit'] })

assert.ok(
  process.env.OWN_NAMESPACES === '1' && Object.keys(networkInterfaces()).every((name) => name === 'lo'),
  'run this with `npm run test:hosts`'
)
sh('ip link set lo up')
