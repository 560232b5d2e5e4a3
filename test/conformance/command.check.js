import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { describe, test } from 'node:test'
import { RULES } from '../../src/conformance/check.ts'
import { createTestnet } from '../../src/testnet.ts'
import { assertFails, cup, start } from '../cli/command.js'
import { DEFECTS } from './defects.js'

const conformance = (...parameters) => cup(['conformance', ...parameters])

async function member(t, can) {
  const net = await createTestnet({ nodes: 1, can })
  t.after(() => net.stop())
  return { node: net.nodes[0], address: net.bootstrap[0].toString() }
}

describe('cup conformance', { concurrency: true }, () => {
  test('prints one JSON object, and exits with 0, when no rule fails', async (t) => {
    const { node, address } = await member(t, { network: 'lab' })
    const { code, stdout, stderr } = await conformance(address, '--json', '--network', 'lab')
    const { results, passed, skipped, unchecked, ...rest } = JSON.parse(stdout)
    assert.deepEqual(rest, { id: node.peerId.toString(), network: 'lab', dimensions: 2, failed: 0 })
    assert.deepEqual([code, stderr, passed + skipped], [0, '', RULES.length])
    assert.deepEqual(results[0], { section: RULES[0].section, ids: RULES[0].ids, rule: RULES[0].name, outcome: 'pass' })
    assert.ok(unchecked.find(({ coveredBy }) => coveredBy === 'exec').ids.includes('8.8c'))
    assert.ok(unchecked.find(({ why }) => why === 'it holds the whole space').ids.includes('8.2b'))
  })

  test('prints a line a rule, and exits with 1, when one fails', async (t) => {
    const { node, address } = await member(t)
    DEFECTS.find(({ name }) => name === 'ignores clear-bits').apply({ cup: node.services.cup.runtime })
    const { code, stdout } = await conformance(address)
    const lines = stdout.trimEnd().split('\n')
    assert.deepEqual(
      lines.filter((line) => line.startsWith('FAIL')),
      ['FAIL  6.5  stops pushing after a clear-bit, as the authority: it pushed an update after a ClearBit [6.5a 6.3b]']
    )
    assert.match(lines.at(-1), /: \d+ passed, 1 failed, \d+ skipped$/)
    assert.match(stdout, /^not checked, as .*--exec.*: .* 8\.8c /m)
    assert.deepEqual([code, lines.findIndex((line) => line.startsWith('not checked'))], [1, RULES.length])
  })

  test('exits with 130 at Ctrl-C, also while the peer is silent', async (t) => {
    const server = createServer((socket) => socket.on('error', () => {}).resume())
    t.after(() => void server.close())
    await once(server.listen(0, '127.0.0.1'), 'listening')
    const run = start(['conformance', `/ip4/127.0.0.1/tcp/${server.address().port}`])
    await once(server, 'connection')
    assertFails(await run.stop('SIGINT'), 130, /stopped without finishing/)
  })

  test('says in one line that an address is none', async () => {
    const { code, stdout, stderr } = await conformance('somewhere')
    assert.deepEqual([code, stdout], [2, ''])
    assert.match(stderr, /^cup: the address "somewhere" is not a multiaddr.*\n$/)
  })
})
