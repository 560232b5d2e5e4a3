import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../support/wait.js'
import { CLIENT, ids, network } from './support.js'

test('the sides of a partition go on apart, and merge when it is healed', async (t) => {
  const net = await network(t, 4)
  const [a, b, c, d] = net.nodes
  const found = async (node) => ids(await node.services.cup.lookup('key'))
  net.partition([a, b])
  await assert.rejects(a.dial(c.getMultiaddrs()))
  await assert.rejects(d.dial(b.getMultiaddrs()[0].decapsulateCode(421)))
  await net.settled()
  const late = await net.add(CLIENT)
  await Promise.all([a, late].map(({ services }) => services.cup.provide('key')))
  assert.deepEqual([await found(b), await found(d)], [ids([a]), ids([late])])

  net.heal()
  await net.settled()
  await until('both sides have both', async () => (await found(b)).length + (await found(d)).length === 4)
})

test("a client alone has nothing to settle, the application's gater stays, and sides are checked", async (t) => {
  let shut = false
  const net = await network(t, 1, { libp2p: { connectionGater: { denyDialPeer: () => shut } } })
  const [member, client] = [net.nodes[0], await net.add(CLIENT)]
  for (const sides of [[], [member], [[member], [member]], [[{}]]]) {
    assert.throws(() => net.partition(...sides), { name: 'InvalidParametersError', message: /the sides must be/ })
  }
  net.partition([client])
  await net.settled()
  assert.equal(client.services.can.stats().ready, false)
  shut = true
  net.heal()
  await assert.rejects(client.dial(member.getMultiaddrs()), { name: 'DialDeniedError' })
})
