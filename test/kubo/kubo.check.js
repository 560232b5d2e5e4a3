import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { cup, member, portOf, start } from '../cli/command.js'
import { until } from '../support/wait.js'
import { kubo } from './kubo.js'

const routedBy = ({ http }) => ({
  'Routing.Type': 'delegated',
  'Routing.DelegatedRouters': [http],
  'Provide.Enabled': false
})

test('one Kubo fetches from another that `cup provide --announce` lists, with a member as its only router', async (t) => {
  const first = await member(['--http', 0])
  const second = await member(['--http', 0, '--bootstrap', first.multiaddrs[0]])
  const [holder, reader] = await Promise.all([kubo(t, routedBy(first)), kubo(t, routedBy(second))])
  const [daemon] = await Promise.all([holder.daemon(), reader.daemon()])
  // Several blocks, under a CID of version 0. `refs local` names each with another version and codec.
  const content = randomBytes(400_000).toString('hex')
  const cid = await holder.ipfs(['add', '--quieter'], content)
  assert.notEqual((await reader.attempt(['cat', '--timeout', '2s', cid])).code, 0)

  const [id, addresses] = await Promise.all(['<id>', '<addrs>'].map((form) => holder.ipfs(['id', '--format', form])))
  const args = ['--cid', '--from', '-', '--identity', holder.config, '--announce', addresses]
  const check = ['--check', `127.0.0.1:${portOf(addresses)}`]
  const provider = start(['provide', ...args, ...check, '--bootstrap', first.multiaddrs[0]], {
    input: await holder.ipfs(['refs', 'local'])
  })
  await provider.wrote('stdout', RegExp(`provided \\d+ keys as ${id}`))
  assert.equal(await reader.ipfs(['cat', '--timeout', '60s', cid]), content)

  // The provider moves to another member, which must not mistake Kubo for it.
  await first.stop()
  const lookup = () => cup(['lookup', '--cid', cid, '--bootstrap', second.multiaddrs[0]])
  assert.equal((await lookup()).stdout, `${id} ${addresses}\n`)
  await daemon.stop()
  await provider.wrote('stdout', /withdrew/)
  await until('it is unlisted', async () => (await lookup()).code === 3)
})

test('Kubo and a member read each form of a swarm key alike', async (t) => {
  for (const [form, encoding] of Object.entries({ base16: 'hex', base64: 'base64', bin: 'latin1' })) {
    const peer = await kubo(t, { 'Routing.Type': 'none' })
    const file = join(peer.path, 'swarm.key')
    writeFileSync(file, `/key/swarm/psk/1.0.0/\n/${form}/\n${randomBytes(32).toString(encoding)}\n`, 'latin1')
    const [node, daemon] = await Promise.all([member(['--swarm-key', file]), peer.daemon()])
    assert.match(await peer.ipfs(['swarm', 'connect', node.multiaddrs[0]]), /success/)
    await Promise.all([node.stop(), daemon.stop()])
  }
})
