import { encodingLength } from 'uint8-varint'
import type { CanMessage } from '../../can/index.ts'
import type { QueryMessage, UpdateMessage } from '../../cup/terms/messages.ts'
import { encodeCanMessage } from '../../wire/can-codec.ts'
import { encodeQueryMessage, encodeUpdateMessage } from '../../wire/cup-codec.ts'
import type { SimMessages } from '../api.ts'
import type { Message, Protocol } from '../network.ts'
import { EPOCH } from '../sim-node.ts'

const framed = ({ length }: Uint8Array): number => encodingLength(length) + length

/** Most of the overlay's messages are a steady member's Ping or Pong, and those all have one size. */
const KEEP_ALIVE_BYTES = framed(encodeCanMessage({ type: 'ping', clock: { time: EPOCH, steady: true } }))

function overlayBytesOf(message: CanMessage): number {
  const usual = (message.type === 'ping' || message.type === 'pong') && message.clock?.steady === true
  return usual ? KEEP_ALIVE_BYTES : framed(encodeCanMessage(message))
}

function kindOf(message: Message): keyof SimMessages {
  if (message.type === 'update') return message.kind === 'first-time' ? 'answers' : 'updates'
  if (message.type === 'progress') return 'answers'
  if (message.type === 'query') return 'queries'
  if (message.type === 'clear-bit') return 'clearBits'
  return message.type === 'refusal' ? 'refusals' : 'directory'
}

/** Counts messages, and their bytes as the real codecs write them. */
export class Traffic {
  readonly sent = { queries: 0, answers: 0, updates: 0, clearBits: 0, refusals: 0, directory: 0 }
  bytes = 0
  overlayMessages = 0
  overlayBytes = 0

  count(protocol: Protocol, message: Message, now: number): void {
    if (protocol === 'can') {
      this.overlayMessages++
      this.overlayBytes += overlayBytesOf(message as CanMessage)
      return
    }
    this.sent[kindOf(message)]++
    this.bytes += framed(
      protocol === 'query'
        ? encodeQueryMessage(message as QueryMessage, now)
        : encodeUpdateMessage(message as UpdateMessage, now)
    )
  }
}
