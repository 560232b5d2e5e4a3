import { Uint8ArrayList } from 'uint8arraylist'
import { Space } from '../../src/can/index.ts'
import { decodeCanMessage, encodeCanMessage } from '../../src/wire/can-codec.ts'
import {
  decodeQueryMessage,
  decodeUpdateMessage,
  encodeQueryMessage,
  encodeUpdateMessage
} from '../../src/wire/cup-codec.ts'
import { appendFrame } from '../../src/wire/frames.ts'

const INSPECTOR = { network: 'cup', now: () => 0, time: () => Date.now(), known() {}, onDropped() {} }

/** Each channel's codec on a clock that stands at zero, so that an entry's `expires` is the lifetime on the wire. */
export const CODECS = {
  can: { encode: encodeCanMessage, decode: (frame) => decodeCanMessage(frame, Space.of(2).depth) },
  query: { encode: (message) => encodeQueryMessage(message, 0), decode: (f) => decodeQueryMessage(f, INSPECTOR) },
  update: { encode: (message) => encodeUpdateMessage(message, 0), decode: (f) => decodeUpdateMessage(f, INSPECTOR) }
}

export function framed(bodies) {
  const batch = new Uint8ArrayList()
  for (const body of bodies) appendFrame(batch, body)
  return batch.subarray()
}
