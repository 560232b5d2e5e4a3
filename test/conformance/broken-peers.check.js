import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { RULES } from '../../src/conformance/check.ts'
import { DEFECTS } from './defects.js'
import { check, only, start } from './support.js'

const FORGERY = /signatures|a forged entry|a forged Copy/

/** All runs share this process, and too many at once would keep each other waiting for longer than their patience. */
const turns = Array.from({ length: 8 }, async (_, index) => index)
let queue = Promise.resolve()

function inTurn(work) {
  const { promise, resolve, reject } = Promise.withResolvers()
  queue = queue.then(async () => {
    const free = await Promise.race(turns)
    turns[free] = work()
      .then(resolve, reject)
      .then(() => free)
  })
  return promise
}

/** Each of the rules must fail, and for the right reason. */
async function assertCaught(t, { rules: names, says, apply, alone }) {
  const net = await start(t, { nodes: alone ? 1 : 2 })
  const [node] = net.nodes
  apply({ can: node.services.can.runtime, cup: node.services.cup.runtime })
  const rules = only(names)
  assert.ok(rules.length > 0)
  // A run for each rule, so that those that wait in vain do so together.
  const reports = await Promise.all(rules.map((rule) => inTurn(() => check(node, { rules: [rule], patience: 5000 }))))
  for (const { rule, outcome, detail } of reports.flatMap(({ results }) => results)) {
    assert.equal(outcome, 'fail', rule)
    assert.match(detail, says, `${rule}: ${detail}`)
  }
}

describe('the check catches a peer that', { concurrency: 6 }, () => {
  for (const defect of DEFECTS) test(defect.name, (t) => assertCaught(t, defect))
})

test('the check catches a peer that accepts a forged entry', async (t) => {
  for (const type of ['Ed25519', 'secp256k1', 'RSA']) {
    const { publicKey } = await generateKeyPair(type, 1024)
    t.mock.method(Object.getPrototypeOf(publicKey), 'verify', () => true)
  }
  await assertCaught(t, { rules: FORGERY, says: /forged .* must meet FAULT_INVALID, but met no fault/, apply() {} })
})

test('every rule has a broken peer that it catches', () => {
  const patterns = [FORGERY, ...DEFECTS.map(({ rules }) => rules)]
  const idle = RULES.filter(({ name }) => !patterns.some((pattern) => pattern.test(name)))
  assert.deepEqual(idle, [])
})
