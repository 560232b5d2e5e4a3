import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { Uint8ArrayList } from 'uint8arraylist'
import { MAX_FRAME_BYTES } from '../../src/core/limits.ts'
import { frames } from '../../src/wire/frames.ts'
import { runs, seed } from '../support/runs.js'
import { framed } from './codecs.js'

/** Reads bytes that arrive in chunks of these sizes, over and over. Every other chunk is a list, as a stream's may be. */
async function read(bytes, sizes) {
  async function* chunks() {
    for (let at = 0, index = 0; at < bytes.length; index++) {
      const chunk = bytes.subarray(at, at + sizes[index % sizes.length])
      at += chunk.length
      yield index % 2 === 0 ? chunk : new Uint8ArrayList(chunk.subarray(0, 1), chunk.subarray(1))
    }
  }
  const found = []
  for await (const batch of frames(chunks())) for (const frame of batch) found.push(Buffer.from(frame))
  return found
}

const chunkSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 40_000 })), {
  minLength: 1
})

test('frames come out as they went in, however the stream is cut', async () => {
  const body = fc.oneof(
    { arbitrary: fc.uint8Array({ maxLength: 300, size: 'max' }), weight: 9 },
    fc.constantFrom(0, 127, 128, 16_383, 16_384).map((length) => Uint8Array.from({ length }, (_, index) => index % 251))
  )
  await fc.assert(
    fc.asyncProperty(fc.array(body, { maxLength: 6 }), chunkSizes, async (bodies, sizes) => {
      assert.deepEqual(await read(framed(bodies), sizes), bodies.map(Buffer.from))
    }),
    { seed }
  )
})

test('noise gives the same frames or the same refusal, however it is cut', async () => {
  const outcome = (bytes, sizes) =>
    read(bytes, sizes).catch(({ name }) => {
      assert.equal(name, 'MalformedError')
      return name
    })
  await fc.assert(
    fc.asyncProperty(fc.uint8Array({ maxLength: 60, size: 'max' }), chunkSizes, async (bytes, sizes) => {
      assert.deepEqual(await outcome(bytes, sizes), await outcome(bytes, [bytes.length]))
    }),
    runs(1000)
  )
})

test('a frame of the limit is read, and a longer one is refused at its length', async () => {
  const [frame] = await read(framed([new Uint8Array(MAX_FRAME_BYTES)]), [1400])
  assert.equal(frame.length, MAX_FRAME_BYTES)
  for (const prefix of [framed([new Uint8Array(MAX_FRAME_BYTES + 1)]).subarray(0, 3), Uint8Array.of(128, 128, 128)]) {
    await assert.rejects(read(prefix, [1]), { name: 'MalformedError', message: /over 1048576 bytes/ })
  }
})
