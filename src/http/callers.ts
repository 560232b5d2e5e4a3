/** Keeps the web pages that a user visits away from a server on the user's machine or network. */
import type { IncomingMessage } from 'node:http'

export interface Callers {
  /**
   * A site that points its own name at our address shows in the name. It comes in lower case, without brackets,
   * and is empty if the request names no host.
   */
  host(name: string): boolean
  /** Asked about each origin but our own. */
  origin(origin: string): boolean
}

/** What marks the request as one that may not come in. The port is free, so that a tunnel may change it. */
export function strangerIn({ headers }: IncomingMessage, callers: Callers): 'host' | 'origin' | undefined {
  const { host = '', origin } = headers
  const [, bracketed, name = bracketed] = /^(?:\[([\da-f:.]+)\]|([\w.-]*))(?::\d+)?$/.exec(host.toLowerCase()) ?? []
  if (name === undefined || !callers.host(name)) return 'host'
  if (origin !== undefined) return origin === `http://${host}` || callers.origin(origin) ? undefined : 'origin'
  // A page that loads us as an image or a script names no origin. It can't read the answer, but can hold it open.
  const embedded =
    /^(cross|same)-site$/.test(`${headers['sec-fetch-site']}`) && headers['sec-fetch-dest'] !== 'document'
  return embedded ? 'origin' : undefined
}
