import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { loadIdentity } from '../../src/cli/identity/index.ts'
import { loadSwarmKey } from '../../src/cli/swarm-key.ts'
import { createTestnet } from '../../src/testnet.ts'
import { assertFails, cup, member, portOf, scratch, start } from './command.js'

function file(content) {
  const path = join(scratch(), 'swarm.key')
  writeFileSync(path, content)
  return path
}

describe('identities and swarm keys', { concurrency: true }, () => {
  test('with --identity, allowPeer can name a client, and a restarted provider is listed once', async (t) => {
    const identity = join(scratch(), 'provider.key')
    const id = peerIdFromPrivateKey(await loadIdentity(identity))
    const net = await createTestnet({ nodes: 1, can: { network: 'office', allowPeer: (peer) => peer.equals(id) } })
    t.after(() => net.stop())
    const env = { CUP_BOOTSTRAP: `localhost:${portOf(net.bootstrap[0])}`, CUP_NETWORK: 'office' }
    for (const value of ['first', 'second']) {
      const provider = start(['provide', 'printer', '--value', value, '--identity', identity], { env })
      await provider.wrote('stdout', /provided/)
      const entries = await net.nodes[0].services.cup.lookup('printer')
      assert.deepEqual(
        entries.map((entry) => [`${entry.id}`, `${Buffer.from(entry.value)}`]),
        [[`${id}`, value]]
      )
      await provider.stop('SIGKILL')
    }
    assertFails(await cup(['lookup', 'printer'], { env }), 4, /allowPeer/)
  })

  test('a second member or client with one identity is refused, as any node that finds no way in', async () => {
    const entrance = await member()
    const flags = ['--identity', join(scratch(), 'copied.key'), '--bootstrap', entrance.multiaddrs[0]]
    const first = await member(flags)
    for (const command of [['node'], ['lookup', 'printer']]) {
      const { code, stderr } = await cup([...command, ...flags, '--timeout', 60])
      assert.match(stderr, /Stop the other node/)
      assert.equal(code, 4, stderr)
    }
    await Promise.all([first.stop(), entrance.stop()])
  })

  test('commands that make one identity at once agree on it, and leave it private', async () => {
    const directory = scratch()
    const path = join(directory, 'id.key')
    const keys = await Promise.all([1, 2, 3, 4].map(() => loadIdentity(path)))
    for (const key of keys) assert.ok(key.equals(await loadIdentity(path)))
    assert.deepEqual([readdirSync(directory), statSync(path).mode & 0o777], [['id.key'], 0o600])
    await assert.rejects(loadIdentity(join(directory, 'absent', 'id.key')), /its directory does not exist/)
  })

  test('--swarm-key keeps out all who lack it, also after a restart from the data directory alone', async () => {
    const secret = randomBytes(32).toString('hex')
    const [directory, identity] = [scratch(), join(scratch(), 'member.key')]
    const flags = ['--listen', '127.0.0.1:0', '--identity', identity, '--swarm-key', file(`${secret}\n`)]
    const first = await member(['--data-dir', directory, ...flags], { env: { CUP_BOOTSTRAP: '' } })
    await first.stop()
    const { id, multiaddrs, stop } = await member(['--data-dir', directory])
    assert.equal(id, `${peerIdFromPrivateKey(await loadIdentity(identity))}`)
    const lookup = (...args) => cup(['lookup', 'printer', '--bootstrap', multiaddrs[0], ...args])
    const [same, other, none] = await Promise.all([
      lookup('--swarm-key', file(`\ufeff/key/swarm/psk/1.0.0/\r\n/base16/\r\n${secret.toUpperCase()}`)),
      lookup('--swarm-key', file(randomBytes(32).toString('hex')), '--timeout', 3),
      lookup('--timeout', 3)
    ])
    assertFails(same, 3, /no provider/)
    for (const run of [other, none]) assertFails(run, 4, /--swarm-key/)
    const checked = await cup(['conformance', multiaddrs[0], '--swarm-key', file(secret)])
    assert.match(checked.stdout, / 0 failed/)
    await stop()
  })

  test('a swarm key that is missing or cut short is refused, and not shown', async () => {
    await assert.rejects(loadSwarmKey(join(scratch(), 'absent')), /there is no swarm key/)
    await assert.rejects(loadSwarmKey(file('ab'.repeat(31))), ({ message }) => {
      return /no swarm key of 64/.test(message) && !message.includes('abab')
    })
  })
})
