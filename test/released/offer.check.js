/** Instances, catalogs and owned keys beside released peers: each works, or fails by the released member's name. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { keyToBytes } from '../../src/core/key.ts'
import { createGrant, ownedKey } from '../../src/index.ts'
import { catalogKey, instancesKey } from '../../src/offer/keys.ts'
import { until } from '../support/wait.js'
import { keyOwnedBy, record, valuesOf } from './keys.js'
import { current, forEachRelease } from './versions.js'

const DAY = 86_400_000
const NAMES = Array.from({ length: 24 }, (_, index) => `key ${index}/`)

/** A name for which each `[derive, member]` has that member as the authority of the derived key. */
async function nameWhere({ can }, ...places) {
  for (let index = 0; index < 1000; index++) {
    const owners = await Promise.all(places.map(([derive]) => can.findOwner(keyToBytes(derive(`name ${index}/`)))))
    if (owners.every(({ id }, place) => `${id}` === places[place][1].id)) return `name ${index}/`
  }
  assert.fail('none of 1,000 names has these authorities')
}

forEachRelease((released) => {
  async function mixed(t) {
    const member = await current.node(t, { mode: 'member' })
    const client = (version, { addresses } = member) => version.node(t, { mode: 'client', bootstrap: addresses })
    const [provider, reader] = [await client(current), await client(current)]
    return {
      member,
      client,
      provider,
      reader,
      addOld: () => released.node(t, { mode: 'member', bootstrap: member.addresses })
    }
  }

  test('a released reader sees a peer with instances once, whichever version holds the key itself', async (t) => {
    const { member, client, reader, addOld } = await mixed(t)
    const old = await addOld()
    const [oldReader, provider] = [await client(released), await client(current, old)]
    for (const authority of [old, member]) {
      const key = await nameWhere(reader, [String, authority], [instancesKey, member])
      const sets = record(oldReader, key)
      for (const instance of ['a', 'b']) await provider.cup.provide(key, { instance, value: instance })
      assert.deepEqual(valuesOf(await member.cup.lookup(key)), ['a', 'b'])
      assert.deepEqual(
        (await old.cup.lookup(key)).map(({ id }) => `${id}`),
        [provider.id]
      )
      for (const [instance, shown] of [
        ['a', 'a'],
        ['b', 'b']
      ]) {
        await until(`the released reader shows ${shown}`, () => sets.at(-1) === shown)
        await provider.cup.withdraw(key, { instance })
      }
      await until('the released reader shows no one', () => sets.at(-1) === '')
    }
    assert.deepEqual([old.cup.stats().malformed, old.cup.stats().dropped.forged], [0, 0])
  })

  test('what a released authority cannot hold fails by its name', async (t) => {
    const { provider, reader, addOld } = await mixed(t)
    const old = await addOld()
    const prefix = await nameWhere(reader, [instancesKey, old], [catalogKey, old])
    const named = { name: 'LimitError', message: RegExp(`the member ${old.id} runs an older version`) }
    await assert.rejects(provider.cup.provide(prefix, { instance: 'a' }), named)
    await assert.rejects(provider.cup.provide(`${prefix}name`, { catalog: true }), named)
    await assert.rejects(reader.cup.list(prefix), named)
    assert.deepEqual(await reader.cup.lookup(prefix), [])
    await until('the provide is undone', async () => (await reader.cup.lookup(`${prefix}name`)).length === 0)
  })

  test('no instance or name is missing after a released member has held them and left', async (t) => {
    const { member, client, provider, addOld } = await mixed(t)
    const offers = NAMES.flatMap((prefix) =>
      ['a', 'b'].flatMap((name) => ['1', '2'].map((instance) => [prefix + name, instance]))
    )
    await Promise.all(offers.map(([key, instance]) => provider.cup.provide(key, { instance, catalog: true, ttl: DAY })))
    const old = await addOld()
    // Its successor must be one that has never held them.
    const successor = await current.node(t, { mode: 'member', bootstrap: old.addresses })
    await member.stop()
    await old.stop()
    const { cup } = await client(current, successor)
    await Promise.all(
      NAMES.map(async (prefix) => {
        assert.deepEqual(await cup.list(prefix), [`${prefix}a`, `${prefix}b`])
        assert.equal((await cup.lookup(`${prefix}a`)).length, 2)
      })
    )
  })

  test('a current reader leaves out a stranger that a released authority lists', async (t) => {
    const { client, provider, reader, addOld } = await mixed(t)
    const old = await addOld()
    const owner = await generateKeyPair('Ed25519')
    const key = await keyOwnedBy(old, reader, ownedKey(peerIdFromPrivateKey(owner), 'billing'))
    const stranger = await client(released, old)
    // A current heir refuses the entry, which the released authority has stored by then.
    await stranger.cup.provide(key, { value: 'stranger' }).catch(() => {})
    await old.cup.provide(key, { value: 'stranger' }).catch(() => {})
    assert.deepEqual(await reader.cup.lookup(key), [])
    const grant = await createGrant(owner, { name: '', to: provider.id, ttl: DAY })
    await provider.cup.provide(key, { value: 'granted', grant })
    await until('the grantee is listed alone', async () => `${valuesOf(await reader.cup.lookup(key))}` === 'granted')
  })
})
