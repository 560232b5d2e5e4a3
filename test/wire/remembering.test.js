import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setImmediate as turn } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { VirtualClock } from '../../src/sim/virtual-clock.ts'
import { remembering } from '../../src/wire/remembering.ts'

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

/** `held` lists the inputs whose results are still in memory. */
function memory(max) {
  const clock = new VirtualClock(1)
  clock.advance(1)
  const made = []
  const get = remembering({ max, idle: 1000, clock }, (input) => {
    const result = { input }
    made.push(new WeakRef(result))
    return result
  })
  const held = async () => {
    await turn()
    collect()
    return made.flatMap((result) => result.deref()?.input ?? [])
  }
  return { clock, get, made, held }
}

test('what is remembered of a peer is kept while in use, and let go as others come', async () => {
  const { clock, get, made, held } = memory(4096)
  for (let visitor = 0; visitor < 1000; visitor++) {
    get('neighbour')
    get(`visitor ${visitor}`)
    clock.advance(100)
  }
  assert.equal(made.length, 1001)
  const inputs = await held()
  assert.deepEqual([inputs[0], inputs.at(-1)], ['neighbour', 'visitor 999'])
  assert.ok(inputs.length <= 23, `${inputs.length} results are held, more than two idle periods bring`)
})

test('a flood of new peers fills the memory and no more', async () => {
  const { get, held } = memory(3)
  for (const input of 'abcadae') get(input)
  assert.deepEqual(await held(), ['a', 'd', 'e'])
})
