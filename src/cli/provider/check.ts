/** `--check`: whether a service takes connections, or answers a request with success. */
import { once } from 'node:events'
import { get as httpGet } from 'node:http'
import { get as httpsGet } from 'node:https'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf } from '../failure.ts'
import { say } from '../output.ts'

/** How long an answer may take, unless the checks are further apart than that. */
const PATIENCE = 2000
/** One failure may be a lost packet or a pause. */
const FAILURES = 2

/** Gives what is wrong, if anything. */
async function probe(target: URL, patience: number, signal: AbortSignal): Promise<string | undefined> {
  const call =
    target.protocol === 'tcp:'
      ? connect(Number(target.port), target.hostname.replace(/[[\]]/g, ''))
      : (target.protocol === 'http:' ? httpGet : httpsGet)(target, { agent: false })
  const timer = setTimeout(() => call.destroy(new Error(`no answer in ${patience / 1000} s`)), patience)
  call.on('error', () => {})
  try {
    const [response] = await once(call, target.protocol === 'tcp:' ? 'connect' : 'response', { signal })
    const status: number = response?.statusCode ?? 200
    return status >= 200 && status < 300 ? undefined : `it answers with status ${status}`
  } catch (error) {
    // Node gives one error for each address of the host.
    return messageOf(error instanceof AggregateError ? error.errors[0] : error)
  } finally {
    clearTimeout(timer)
    call.destroy()
  }
}

export class Check {
  private readonly target: URL
  private readonly interval: number
  private readonly name: string
  private told: string | undefined

  constructor(target: URL, interval: number) {
    this.target = target
    this.interval = interval
    // Without a password or a query, which may hold a token.
    this.name = `${target.protocol}//${target.host}${target.pathname}`
  }

  /** Both of these reject when the signal aborts. */
  async untilPassing(signal: AbortSignal): Promise<void> {
    while (!this.tell(await this.probe(signal))) await sleep(this.interval, undefined, { signal })
  }

  async untilFailing(signal: AbortSignal): Promise<void> {
    for (let failures = 0; ; ) {
      await sleep(this.interval, undefined, { signal })
      const problem = await this.probe(signal)
      failures = problem === undefined ? 0 : failures + 1
      if (failures === FAILURES) return void this.tell(problem)
    }
  }

  private async probe(signal: AbortSignal): Promise<string | undefined> {
    const problem = await probe(this.target, Math.max(PATIENCE, this.interval), signal)
    signal.throwIfAborted()
    return problem
  }

  /** Says the result if it is news, and gives whether the check passed. */
  private tell(problem: string | undefined): boolean {
    const news = `the check of ${this.name} ${problem === undefined ? 'passes' : `fails: ${problem}`}`
    if (news !== this.told) say(news)
    this.told = news
    return problem === undefined
  }
}
