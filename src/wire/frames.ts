import { encode as encodeVarint } from 'uint8-varint'
import { Uint8ArrayList } from 'uint8arraylist'
import { MAX_FRAME_BYTES } from '../core/limits.ts'
import { check } from './checks.ts'

export const CAN_PROTOCOL = '/cup/can'
export const QUERY_PROTOCOL = '/cup/query'
export const UPDATE_PROTOCOL = '/cup/update'

/** The longest varint that a length within the limit needs. */
const MAX_PREFIX_BYTES = 3
/** A frame that comes in more pieces is copied into one, since each piece pins the buffer that it arrived in. */
const MAX_PIECES = 128

type Chunk = Uint8Array | Uint8ArrayList

export function appendFrame(batch: Uint8ArrayList, body: Uint8Array): void {
  batch.append(encodeVarint(body.length), body)
}

/** Cuts a byte stream into frames. It holds back at most one, and fails on a length over the limit before its body. */
export class FrameReader {
  private buffer = new Uint8ArrayList()
  private pieces = 0

  push(chunk: Chunk): void {
    this.buffer.append(chunk)
    this.pieces += chunk instanceof Uint8Array ? 1 : [...chunk].length
    if (this.pieces < MAX_PIECES) return
    this.buffer = new Uint8ArrayList(this.buffer.slice())
    this.pieces = 1
  }

  /** The next whole frame, if there is one. */
  next(): Uint8Array | undefined {
    const { buffer } = this
    let length = 0
    for (let index = 0; index < buffer.byteLength; index++) {
      const byte = buffer.get(index)
      length += (byte & 0x7f) << (7 * index)
      const last = byte < 0x80
      check(
        length <= MAX_FRAME_BYTES && (last || index + 1 < MAX_PREFIX_BYTES),
        `a frame is over ${MAX_FRAME_BYTES} bytes`
      )
      if (!last) continue
      const end = index + 1 + length
      if (buffer.byteLength < end) return undefined
      const frame = buffer.subarray(index + 1, end)
      buffer.consume(end)
      if (buffer.byteLength === 0) this.pieces = 0
      return frame
    }
    return undefined
  }
}

/**
 * A stage for `it-pipe`: for each chunk that arrives, the frames that it completes. It is no generator, which would
 * cost each message several promises more.
 */
export function frames(source: AsyncIterable<Chunk>): AsyncIterableIterator<Iterable<Uint8Array>> {
  const chunks = source[Symbol.asyncIterator]()
  const reader = new FrameReader()
  function* whole(): Generator<Uint8Array> {
    for (let frame = reader.next(); frame !== undefined; frame = reader.next()) yield frame
  }
  const cut = (result: IteratorResult<Chunk>): IteratorResult<Iterable<Uint8Array>> => {
    if (result.done === true) return result
    reader.push(result.value)
    return { done: false, value: whole() }
  }
  return {
    next: () => chunks.next().then(cut),
    return: async () => {
      await chunks.return?.()
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]() {
      return this
    }
  }
}
