/** Released and current peers in one overlay. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../support/wait.js'
import { keyOwnedBy, Orphans, record, valuesOf } from './keys.js'
import { current, forEachRelease } from './versions.js'

const LISTEN = ['--listen', '/ip4/127.0.0.1/tcp/0']

/** The provider lists the key, changes its value and withdraws it. Each node's watch and lookups must follow. */
async function follow(provider, key, nodes) {
  const watches = nodes.map((node) => [node, record(node, key)])
  const allSee = async (...values) => {
    for (const [node, sets] of watches) {
      await until(`${node.name} sees [${values}] under "${key}"`, () => sets.at(-1) === values.join())
      assert.deepEqual(valuesOf(await node.cup.lookup(key)), values, `${node.name} looked up "${key}"`)
    }
  }
  await allSee()
  for (const value of ['first', 'second']) {
    await provider.cup.provide(key, { value })
    await allSee(value)
  }
  await provider.cup.withdraw(key)
  await allSee()
}

forEachRelease((released) => {
  for (const [founder, other] of [
    [released, current],
    [current, released]
  ]) {
    test(`an overlay that a ${founder.name} member has founded`, async (t) => {
      const first = await founder.member(...LISTEN)
      const joining = [other, founder, other].map((version) =>
        version.member(...LISTEN, '--bootstrap', first.multiaddrs)
      )
      const [second, third, fourth] = await Promise.all(joining)
      t.after(() => Promise.all([first, second, third, fourth].map((each) => each.stop('SIGKILL'))))
      // Each comes in through a member of the version that it is not.
      const nodes = []
      for (const mode of ['member', 'client']) {
        nodes.push(await other.node(t, { mode, bootstrap: first.multiaddrs }))
        nodes.push(await founder.node(t, { mode, bootstrap: second.multiaddrs }))
      }
      const exchange = async (authorities, round) => {
        const keyFor = (provider, authority) =>
          keyOwnedBy(authority, provider, `${round}/${provider.id}/${authority.id}`)
        const pairs = nodes.flatMap((provider) => authorities.map((authority) => [provider, authority]))
        await Promise.all(pairs.map(async (pair) => follow(pair[0], await keyFor(...pair), nodes)))
      }

      await t.test("each kind of peer follows each kind's changes, at each version's authority", () =>
        exchange([first, second], 'before')
      )

      await t.test("each version's command watches and looks up what the other's provides", async () => {
        const meet = async (giver, taker) => {
          const args = [`from ${giver.name}`, '--bootstrap', first.multiaddrs]
          const watcher = taker.start(['watch', ...args])
          const provider = giver.start(['provide', ...args, '--value', 'second floor'])
          await watcher.wrote('stdout', /^\+ \w+ .*"second floor"\n/)
          assert.match((await taker.start(['lookup', ...args]).ended).stdout, /"second floor"/)
          assert.equal((await provider.stop()).code, 0)
          await watcher.wrote('stdout', /^- /m)
          assert.equal((await watcher.stop()).code, 0)
        }
        await Promise.all([meet(founder, other), meet(other, founder)])
      })

      const orphans = await Orphans.leave([released, current], first.multiaddrs, 600)
      const checkWatches = await orphans.watch(nodes, 10)
      const lose = (member, signal, outcome) => async () => {
        await orphans.checkDuring(nodes, async () => {
          assert.equal((await member.stop(signal)).code, outcome)
          await orphans.check(nodes, 30)
        })
        checkWatches()
      }
      await t.test(`no key is lost when a ${founder.name} member leaves`, lose(third, 'SIGTERM', 0))
      await t.test(`no key is lost when a ${other.name} member leaves`, lose(fourth, 'SIGTERM', 0))
      // The clients came in through these two, and so have to move as well.
      await t.test(`no key is lost when a ${founder.name} member is killed`, lose(first, 'SIGKILL', 'SIGKILL'))
      await t.test(`no key is lost when a ${other.name} member is killed`, lose(second, 'SIGKILL', 'SIGKILL'))
      await t.test('changes still reach everyone', () => exchange(nodes.slice(0, 2), 'after'))

      await t.test('a client that stops takes its entry with it', async () => {
        const [members, clients] = [nodes.slice(0, 2), nodes.slice(2)]
        for (const { cup, name } of clients) await cup.provide('leaving', { value: name })
        const watches = members.map((node) => record(node, 'leaving'))
        const allSee = (set) => until(`the members see [${set}]`, () => watches.every((sets) => sets.at(-1) === set))
        await allSee('the current client,the released client')
        for (const client of clients) await client.stop()
        await allSee('')
      })
    })
  }
})
