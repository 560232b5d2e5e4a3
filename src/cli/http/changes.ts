/** `/v1/changes`: one caller's stream of a key's changes, as server-sent events. */
import { once } from 'node:events'
import type { ServerResponse } from 'node:http'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Cup, Key } from '../../libp2p/api/types.ts'
import { changeJson } from '../terminal/entries.ts'
import { EVENT_HEADERS, HEARTBEAT } from './event-stream.ts'

/** After so many events, the member's other work has a turn. */
const BURST = 64

/** Runs until the caller has `gone` or the server is `stopping`. While the caller doesn't read, its changes are merged. */
export async function streamChanges(
  cup: Cup,
  key: Key,
  response: ServerResponse,
  gone: AbortSignal,
  stopping: AbortSignal
): Promise<void> {
  const signal = AbortSignal.any([gone, stopping])
  const beat = (): unknown => response.headersSent && response.writableLength === 0 && response.write(':\n\n')
  const heartbeat = setInterval(beat, HEARTBEAT)
  let sent = 0
  try {
    for await (const change of cup.changes(key, { signal })) {
      // The status waits for the first event, so that an unknown answer is no 200.
      if (!response.headersSent) response.writeHead(200, EVENT_HEADERS)
      if (!response.write(`data: ${changeJson(change)}\n\n`)) await once(response, 'drain', { signal })
      if (++sent % BURST === 0) await nextTurn()
    }
  } catch (error) {
    if (!signal.aborted || !response.headersSent) throw error
  } finally {
    clearInterval(heartbeat)
  }
  response.end()
}
