/** The Noise stream under a connection. libp2p doesn't promise that it can be reached, and other encrypters have none. */
import type { Connection } from '@libp2p/interface'

interface Decoder {
  lengthDecoder(data: { byteLength: number }): number
  encodingLength(length: number): number
}

/** Every Noise message has its length before it, in so many bytes. */
const PREFIX_BYTES = 2
const hastened = new WeakSet<object>()

/**
 * js-libp2p's Noise finds the end of each packet by throwing an error, whose stack trace takes a tenth of a hop's time.
 * Told of a length of zero instead, its decoder sees that the prefix is missing and waits just the same.
 */
export function hastenNoise(connection: Connection): void {
  const decoder = (connection as { muxer?: { maConn?: { decoder?: Partial<Decoder> } } }).muxer?.maConn?.decoder
  const read = decoder?.lengthDecoder
  if (connection.encryption !== '/noise' || decoder === undefined || read === undefined) return
  if (hastened.has(decoder) || decoder.encodingLength?.(0) !== PREFIX_BYTES) return
  hastened.add(decoder)
  decoder.lengthDecoder = (data) => (data.byteLength < PREFIX_BYTES ? 0 : read(data))
}
