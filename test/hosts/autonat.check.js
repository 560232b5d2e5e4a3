/** AutoNAT ignores private addresses and those for examples. The public ones here exist only inside our namespaces. */
import assert from 'node:assert/strict'
import { describe, it } from 'node:test'
import { fileURLToPath } from 'node:url'
import { NodeProcess } from '../faults/node-process.js'
import { buildInternet } from '../network/internet/hosts.js'
import { until } from '../support/wait.js'
import './namespaces.js'

const APPLICATION = fileURLToPath(new URL('application.js', import.meta.url))
const internet = buildInternet()
const at = (number) => `/ip4/11.0.0.${number}/tcp/4001`

async function start(t, number, options = {}) {
  const host = internet.server(`host${number}`, number)
  host.ip(`address add 11.0.0.${number}/24 dev eth0`)
  const node = new NodeProcess({ listen: at(number), ...options }, host.wrapper, APPLICATION)
  t.after(() => node.kill())
  await node.started
  await node.call('ready')
  return Object.assign(node, { host })
}

const confirmed = (node) => until('AutoNAT has confirmed its address', () => node.call('confirmed'))

describe('with @libp2p/autonat on public addresses', { concurrency: true }, () => {
  it('members join without losing a link, and AutoNAT confirms them', async (t) => {
    const first = await start(t, 1)
    const second = await start(t, 2, { can: { bootstrap: [at(1)] } })
    await Promise.all([first, second].map(confirmed))
    await second.call('provide', 'key')
    assert.deepEqual(await first.call('lookup', 'key'), [second.id])
    assert.deepEqual([await first.call('lost'), await second.call('lost')], [0, 0])
  })

  it('a member joins one whose service hangs up on each request', async (t) => {
    const first = await start(t, 11, { unmended: true })
    const second = await start(t, 12, { can: { bootstrap: [at(11)] } })
    await confirmed(first)
    await second.call('provide', 'key')
    assert.deepEqual(await first.call('lookup', 'key'), [second.id])
  })

  it('a node in auto mode steps down when its port closes, while AutoNAT still vouches for it', async (t) => {
    await start(t, 21)
    const node = await start(t, 22, { can: { bootstrap: [at(21)], mode: 'auto' } })
    await until('it is a member', async () => (await node.call('mode')) === 'member')
    await confirmed(node)
    node.host.firewall(true)
    await until('it is a client', async () => (await node.call('mode')) === 'client', 120_000)
    assert.equal(await node.call('confirmed'), true)
  })
})
