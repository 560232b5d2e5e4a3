import type { Connection } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import { appendFrame } from '../../wire/frames.ts'

/** How long the peer has to read its refusal and hang up. */
const PATIENCE = 4000

/** Sends one frame on this very connection, which the dialer would not pick, and then ends the connection. */
export async function refuseOn(connection: Connection, protocol: string, frame: Uint8Array): Promise<void> {
  const signal = AbortSignal.timeout(PATIENCE)
  const stream = await connection.newStream(protocol, { signal, runOnLimitedConnection: true }).catch(() => undefined)
  const end = (): void => connection.abort(new Error('the peer was refused'))
  if (stream?.status !== 'open' || signal.aborted) return end()
  signal.addEventListener('abort', end)
  stream.addEventListener('close', end)
  const bytes = new Uint8ArrayList()
  appendFrame(bytes, frame)
  stream.send(bytes)
}
